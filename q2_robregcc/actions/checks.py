"""The `check-samples` action, its declarations, and its part in the pipelines."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

import re
from collections.abc import Callable
from typing import Any

import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from q2_types.feature_table import BIOMV210Format
from q2_types.sample_data import SampleData
from qiime2.plugin import Bool, Float, Metadata, Range, Str

from q2_robregcc.artifacts.formats import RobustChecks
from q2_robregcc.checks import procedure
from q2_robregcc.evaluation.groupings import CLUSTER_WORD
from q2_robregcc.notices import WARNING, Notice
from q2_robregcc.records.checks import Checks
from q2_robregcc.study.metadata.cells import name_words

from .arguments import Arguments
from .blanks import find_blanks
from .inputs import find_column, from_biom, read_taxonomy, threads
from .notices import announce, announced, show, study_warnings
from .parameters import CROSS_VALIDATION, STUDY_INPUTS, Declared

MOST_CHECKED = 5000  # samples, in a pipeline: the time grows with their square
_HOST_WORD = re.compile(r"subject|participant|patient|person|individual|donor|animal|mouse")
_FILLERS = {"host", "id", "number", "no", "name", "code"}

_BLANKS: Declared = {
    "blanks": (
        Str,
        "The negative controls, as column::level. They show which taxa come from reagents, and a fit leaves "
        "those out. Samples with no outcome that the metadata plainly calls blanks are found without it.",
    )
}
KEEP: Declared = {
    "keep_flagged": (Bool, "Keep the samples that `check-samples` flagged, in place of setting them aside.")
}
IN_PIPELINE: Declared = _BLANKS | {
    "skip_checks": (Bool, f"Don't run `check-samples`. Above {MOST_CHECKED:,} samples it is skipped anyway.")
}
FOR_FIT: Declared = {
    "checks": (
        SampleData[RobustChecks],
        "From `check-samples`. Its flagged samples are set aside, and its blanks and reagent taxa are left "
        "out. A pipeline makes them by itself, unless they are given.",
    )
}
INPUTS: Declared = {
    "table": (STUDY_INPUTS["table"][0], "All the samples that were handled together, with every feature."),
    "taxonomy": (STUDY_INPUTS["taxonomy"][0], "Lineages, to name reagent taxa and to count each read once."),
}
PARAMETERS: Declared = {
    "metadata": (Metadata, "Sample metadata, for the subjects and the blanks."),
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
    **_BLANKS,
    "outcome": (
        Str,
        "A metadata column that only real samples have a value for. It serves only to keep an untreated "
        "group called 'blank' or 'negative control' from being taken for blanks.",
    ),
    "level": (
        Float % Range(0, 1, inclusive_start=False),
        "The chance that any sample is flagged, if none is faulty.",
    ),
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
    blanks: str = None,
    outcome: str = None,
    taxonomy: TSVTaxonomyFormat = None,
) -> Checks:
    notices: list[Notice] = []
    subjects = None if subject is None else find_column(metadata, subject, "--p-subject", notices)
    clusters = None if cluster is None else find_column(metadata, cluster, "--p-cluster", notices)
    given = from_biom(table)
    controls = find_blanks(metadata, blanks, outcome, given.sample_ids, notices)
    with study_warnings(notices):
        result = procedure.check_samples(
            given,
            subjects,
            level,
            threads(n_jobs),
            clusters=clusters,
            blanks=controls,
            taxonomy=read_taxonomy(taxonomy),
        )
    result = announced(result, notices)
    show(result.summary(), warning=False)
    return result


def checks_in_pipeline(given: Arguments, run: Callable[..., Any]) -> tuple[Any, list[Notice]]:
    """The artifact and no notice, or None and why the table could not be checked in passing."""
    if given.blanks is not None and (given.skip_checks or given.checks is not None):
        raise ValueError(
            "--p-blanks is for the pipeline's own check of the samples, which does not run with "
            "--p-skip-checks or --i-checks. Leave one of them out."
        )
    if given.skip_checks or given.checks is not None:
        return given.checks, []
    with given.table.view(BIOMV210Format).open() as stored:
        samples = len(stored["sample"]["ids"])
    try:
        if samples > MOST_CHECKED:
            raise ValueError(
                f"It has {samples:,} samples, over {MOST_CHECKED:,}: run `check-samples`, and give its "
                "result as --i-checks."
            )
        (checks,) = run("check_samples", cluster=_sharing_column(given), outcome=given.outcome or given.time)
    except (ValueError, MemoryError) as error:
        if given.blanks is not None:  # Reagents would pass for findings.
            raise
        return None, [
            Notice("unchecked", f"The table was not checked for swaps, spills or reagents. {error}")
        ]
    result = checks.view(Checks)
    announce(each for each in result.notices if each.weight == WARNING)
    show(result.summary(), warning=False)
    return checks, []


def _sharing_column(given: Arguments) -> str | None:
    """The clusters, or else a column whose name says that its samples share microbes with no fault."""
    if given.cluster is not None:
        return given.cluster
    ignored = {name.casefold() for name in (*(given.ignore_columns or ()), given.subject or "")}
    names = [name for name in given.metadata.columns if name.casefold() not in ignored]
    for pattern in (CLUSTER_WORD,) if given.subject else (CLUSTER_WORD, _HOST_WORD):
        for name in names:
            if pattern.fullmatch(" ".join(word for word in name_words(name) if word not in _FILLERS)):
                return name
    return None
