"""Follow every piece of advice to its end, as flags of the actions: on the cases, and on made-up designs."""

import warnings
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import qiime2
from q2_types.feature_table import BIOMV210Format

from benchmarks.harness import in_parallel, options, seed_of, show
from benchmarks.studies import DATA, data_file
from q2_robregcc.actions import fits
from q2_robregcc.actions.arguments import Arguments
from q2_robregcc.model import Assessment

LONGEST = 4  # runs, after which advice counts as endless

# Beside each case's plain run on `y`: those with the flags that it is about.
RUNS: list[tuple[str, dict[str, Any]]] = [
    ("baseline-only-covariate", {"subject": "record_id"}),
    ("class-is-batch-cohorts", {"cohort": "cohort"}),
    ("constant-cohort", {"time": "days", "event": "relapse"}),
    ("event-codings", {"time": "days", "event": "relapse", "covariates": ["year"]}),
    ("event-value-inherited-new", {"time": "days", "event": "died"}),
    ("ids-reused-across-cohorts", {"cohort": "study"}),
    ("metadata-in-table", {"outcome": "calprotectin", "covariates": ["age"]}),
    ("numbered-batch", {"covariates": ["run"]}),
    ("pair-covariate", {"covariates": ["pair"]}),
    ("pair-covariate-null", {"covariates": ["pair"]}),
    ("sentinel-covariate", {"covariates": ["age"]}),
    ("three-cohorts", {"subject": "cohort"}),
    ("time-only-for-deaths-clean", {"time": "days", "event": "vital_status"}),
    *(
        (f"placebo-pre-post{form}", {"outcome": "treated", **more})
        for form in ("", "-null")
        for more in ({}, {"subject": "subject"}, {"subject": "subject", "covariates": ["timepoint"]})
    ),
]
NULL = ("-null", "repeated-subjects", "duplicate-samples", "depth-confounded", "four-cages", "batch-cohorts")


class Run(NamedTuple):
    name: str
    table: pd.DataFrame
    metadata: qiime2.Metadata
    flags: dict[str, Any]
    null: bool  # No taxon acts.


class Followed(NamedTuple):
    pieces: int
    failures: list[str]
    ends: list[tuple[dict[str, Any], str]]  # the flags under which there is no more advice, and the verdict


def case_runs(folder: Path) -> Iterator[Run]:
    for case in sorted(each for each in folder.iterdir() if (each / "metadata.tsv").exists()):
        forms = {
            file.stem.removeprefix(kind)
            for kind in ("table", "metadata")
            for file in case.glob(f"{kind}*.tsv")
        }
        for form in sorted(forms):
            table, metadata = (
                next(filter(Path.exists, (case / f"{kind}{form}.tsv", case / f"{kind}.tsv")))
                for kind in ("table", "metadata")
            )
            name, columns = case.name + form, qiime2.Metadata.load(str(metadata))
            own = [flags for each, flags in RUNS if each == name]
            for flags in [{}] * ("y" in columns.columns) + own:
                flags = flags if "time" in flags else {"outcome": "y", **flags}
                yield Run(
                    name, pd.read_csv(table, sep="\t", index_col=0).T, columns, flags, name.endswith(NULL)
                )


def made_up(number: int, seed: int) -> Run:
    """Households at sites, seen at visits. The taxa and the outcome may each follow any of those."""
    random = np.random.default_rng(seed)
    visits, kind, null = 1 + number % 4, number % 3, number % 5 > 0
    subject, visit = np.divmod(np.arange(visits * (96 // visits)), visits)
    site, size = subject % random.integers(2, 7), subject.size
    logs, outcome = random.normal(0, 0.7, (size, 20)), random.normal(0, 0.5, size)
    household = pd.factorize(100 * site + subject // (2 * site.max() + 2))[0]
    for codes in (subject, visit, site, household):
        logs += (random.random() < 0.8) * random.normal(size=(codes.max() + 1, 20))[codes]
        outcome += (random.random() < 0.6) * random.normal(size=codes.max() + 1)[codes]
    outcome += 0 if null else logs[:, 0] - logs[:, 1]
    ids = pd.Index([f"S{each}" for each in range(size)], name="id")
    columns = {"patient": [f"P{each}" for each in subject], "week": 2 * visit, "site": site + 1}
    columns |= {"household": [f"H{each}" for each in household], "type": np.where(logs[:, 0] > 0, "I", "II")}
    flags: dict[str, Any] = {"outcome": "y"}
    if kind == 2:
        ends = random.uniform(100, 1000, size)
        times = 300 * np.exp(-outcome) * random.exponential(size=size)
        columns |= {"days": np.ceil(np.minimum(times, ends)), "died": 1 * (times < ends)}
        flags = {"time": "days", "event": "died"}
    else:
        columns["y"] = np.where(outcome > np.median(outcome), "ill", "well") if kind else outcome
    flags |= ({}, {"subject": "patient"}, {"covariates": ["site"]})[random.integers(3)]
    table = pd.DataFrame(random.poisson(50 * np.exp(logs)), ids).add_prefix("F")
    return Run(f"made up {number}", table, qiime2.Metadata(pd.DataFrame(columns, ids)), flags, null)


def obeying(flags: dict[str, Any], advice: dict[str, Any]) -> dict[str, Any]:
    dropped = advice.get("without_covariates", ())
    new = flags | {name: value for name, value in advice.items() if name != "without_covariates"}
    for name in ("covariates", "reference_levels"):
        values = [*flags.get(name, ()), *advice.get(name, ())]
        new[name] = sorted({each for each in values if each.partition("::")[0] not in dropped})
    return {name: value for name, value in new.items() if value != []}


def follow(run: Run, **effort: int) -> Followed | None:
    """Take each piece of advice by itself, and then whatever comes of it. None if the run is refused."""
    stored = qiime2.Artifact.import_data("FeatureTable[Frequency]", run.table.astype(float))
    table, failures, ends, pieces = stored.view(BIOMV210Format), [], [], 0

    def assessed(flags: dict[str, Any]) -> Assessment:
        with warnings.catch_warnings(), redirect_stdout(StringIO()), redirect_stderr(StringIO()):
            warnings.simplefilter("ignore")
            return fits.assess(Arguments(table, run.metadata, resamples=0, **flags, **effort))

    try:
        waiting = [([obeying(run.flags, {})], assessed(run.flags))]
    except ValueError:
        return None
    # A trap that passes unasked is the verdict's fault, and is counted in its own benchmark.
    passed = waiting[0][1].verdict == "predicts"
    while waiting:
        path, result = waiting.pop()
        if not (advised := [obeying(path[-1], each.advice) for each in result.notices if each.advice]):
            ends.append((path[-1], result.verdict))
            if run.null and result.verdict == "predicts" and not passed:
                failures.append(f"{run.name}: a null study predicts under {path[-1]}")
        for flags in advised:
            pieces += 1
            if flags in path or len(path) == LONGEST:
                failures.append(f"{run.name}: {flags} comes after {path}")
                continue
            try:
                waiting.append(([*path, flags], assessed(flags)))
            except ValueError as error:
                failures.append(f"{run.name}: {flags} is refused: {error}")
    return Followed(pieces, failures, ends)


def real_runs() -> Iterator[Run]:
    for name, flags in {
        "ibd-cohorts": {"outcome": "ibd", "cohort": "cohort", "max_features": 10},
        "uc-calprotectin": {"outcome": "log_calprotectin"},
        "hct": {"time": "time", "event": "event"},
        "tumour": {"outcome": "tissue"},
        "diet-swap": {"outcome": "diet"},
        "drido": {"time": "time", "event": "event"},
    }.items():
        table = pd.read_csv(data_file(name) / "table.tsv", sep="\t", index_col=0).T
        metadata = qiime2.Metadata.load(str(data_file(name) / "metadata.tsv"))
        if name == "ibd-cohorts":
            metadata = metadata.filter_ids(metadata.get_ids("cohort != 'CS-PRISM'"))
        yield Run(name, table, metadata, flags, False)


def main() -> None:
    given = options(__doc__, 60, real="the public studies instead")
    made = (made_up(number, seed_of(given.seed, number)) for number in range(given.replicates))
    runs = list(real_runs() if given.real else (*case_runs(DATA.parent / "cases"), *made))
    results = in_parallel(follow, [(run,) for run in runs], given.jobs)
    found = [each for each in results if each is not None]
    for run, result in zip(runs, results, strict=True):
        if result and result.pieces:
            print(run.name, run.flags, "→", *result.ends, *result.failures, sep="\n    ")
    counts = {
        "studies": len(found),
        "pieces of advice followed": sum(each.pieces for each in found),
        "failed": sum(len(each.failures) for each in found),
    }
    show(
        "Advice fails if it is refused, goes round in a circle, or makes a null study predict",
        pd.Series(counts),
    )


if __name__ == "__main__":
    main()
