"""The `check-samples` action, its declarations, and its part in the pipelines."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

from collections.abc import Callable
from typing import Any

import qiime2
from q2_types.feature_table import BIOMV210Format
from q2_types.sample_data import SampleData
from qiime2.plugin import Bool, Float, Metadata, Range, Str

from q2_robregcc.artifacts.formats import RobustChecks
from q2_robregcc.checks import procedure
from q2_robregcc.notices import WARNING, Notice
from q2_robregcc.records.checks import Checks

from .inputs import find_column, from_biom, threads
from .notices import announce, announced, show, study_warnings
from .parameters import CROSS_VALIDATION, STUDY_INPUTS, Declared

MOST_CHECKED = 5000  # samples, in a pipeline: the time grows with their square

SKIP: Declared = {
    "skip_checks": (Bool, f"Don't run `check-samples`. Above {MOST_CHECKED:,} samples it is skipped anyway.")
}
INPUTS: Declared = {
    "table": (STUDY_INPUTS["table"][0], "All the samples that were handled together, with every feature.")
}
PARAMETERS: Declared = {
    "metadata": (Metadata, "Sample metadata, for the subjects."),
    "subject": (
        Str,
        "The metadata column that says which person, animal or plot a sample is from. With it swaps are "
        "looked for, and one subject's samples are not taken for spills.",
    ),
    "cluster": (
        Str,
        "The metadata column of cages or households. Their members share microbes, so their likeness is not "
        "taken for a swap or a spill.",
    ),
    "level": (Float % Range(0, 1, inclusive_start=False), "The chance of any flag in a sound study."),
    "n_jobs": CROSS_VALIDATION["n_jobs"],
}
RESULT: Declared = {
    "checks": (
        SampleData[RobustChecks],
        "Whether each sample is swapped, contaminated or a duplicate, by `check-samples`. Usable as "
        "metadata.",
    )
}


def check_samples(
    table: BIOMV210Format,
    metadata: qiime2.Metadata = None,
    subject: str = None,
    level: float = 0.05,
    n_jobs: int = 1,
    cluster: str = None,
) -> Checks:
    notices: list[Notice] = []
    subjects = None if subject is None else find_column(metadata, subject, "--p-subject", notices)
    clusters = None if cluster is None else find_column(metadata, cluster, "--p-cluster", notices)
    with study_warnings(notices):
        result = procedure.check_samples(
            from_biom(table), subjects, level, threads(n_jobs), clusters=clusters
        )
    show((result := announced(result, notices)).summary(), warning=False)
    return result


def checks_in_pipeline(table: Any, run: Callable[[str], Any]) -> Any:
    """The artifact, or None if the table cannot be checked in passing. That must not cost a finished fit."""
    try:
        with table.view(BIOMV210Format).open() as stored:
            if (samples := len(stored["sample"]["ids"])) > MOST_CHECKED:
                raise ValueError(f"It has {samples:,} samples, over {MOST_CHECKED:,}: run `check-samples`.")
        (checks,) = run("check_samples")
    except (ValueError, MemoryError) as error:
        show(f"Notice: The table was not checked for swaps and spills. {error}")
        return None
    result = checks.view(Checks)
    announce(each for each in result.notices if each.weight == WARNING)
    show(result.summary(), warning=False)
    return checks
