"""Another depth: a tenth of the reads are kept, in the new samples or in the training samples.

The default stands beside a pseudocount of half the smallest value, which was the default before 0.5.0.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit, softmax
from sklearn.metrics import roc_auc_score

from benchmarks.classes import DISEASES, disease_study
from benchmarks.harness import in_parallel, parts_of, seed_of, show
from benchmarks.studies import OUTCOMES, real_study, with_metadata
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV, assess
from q2_robregcc.study.table import depths

TREATMENTS = ("default", "pseudocount")
CELLS = ("same", "new at a tenth", "trained at a tenth")
COHORTS = {"crc": ("study_condition", "studyID"), "ibd-cohorts": ("ibd", "cohort")}


def pseudocount_of(treatment: str, table: np.ndarray) -> float | None:
    return None if treatment == "default" else table[table > 0].min() / 2


def cells(
    fit: Callable, counts: np.ndarray, outcome: np.ndarray, folds: np.ndarray, seed: int
) -> Iterator[tuple]:
    """For each fold and cell: the cell, the model, the new table, and which samples are in it."""
    thinned = np.random.default_rng(seed).binomial(counts.astype(int), 0.1).astype(float)
    for test in folds == np.unique(folds)[:, None]:
        deep = fit(counts[~test], outcome[~test])
        yield CELLS[0], deep, counts[test], test
        yield CELLS[1], deep, thinned[test], test
        yield CELLS[2], fit(thinned[~test], outcome[~test]), counts[test], test


def fitted(kind: type, treatment: str, shape: str, table: np.ndarray, outcome: np.ndarray):
    return kind(pseudocount=pseudocount_of(treatment, table), shape=shape).fit(table, outcome)


def errors(name: str, treatment: str, shape: str, seed: int) -> pd.DataFrame:
    table, outcome, _ = real_study(name)
    fit = partial(fitted, RobustLogContrastCV, treatment, shape)
    rows = []
    for cell, model, new, test in cells(fit, table.to_numpy(), outcome, np.arange(outcome.size) % 5, seed):
        told = model.predict_table(new, level=0.9)
        covered = (told.columns["lower"] <= outcome[test]) & (outcome[test] <= told.columns["upper"])
        rows.append(pd.DataFrame({"cell": cell, "error": abs(told.values - outcome[test]), "cover": covered}))
    return pd.concat(rows).assign(study=name, treatment=treatment)


def calibration_intercept(labels: np.ndarray, chances: np.ndarray) -> float:
    """What must be added to the log odds for the chances to add up to the number of cases."""
    scores = logit(chances.clip(1e-9, 1 - 1e-9))
    return brentq(lambda shift: expit(scores + shift).sum() - labels.sum(), -50, 50)


def calibration(name: str, treatment: str, shape: str, seed: int) -> pd.DataFrame:
    counts, labels = disease_study(name)
    folds = np.argsort(np.argsort(labels, kind="stable")) % 5
    fit = partial(fitted, RobustLogContrastClassifier, treatment, shape)
    chances = {cell: np.empty(labels.size) for cell in CELLS}
    for cell, model, new, test in cells(fit, counts, labels, folds, seed):
        chances[cell][test] = model.predict_proba(new)[:, 1]
    rows = [
        {
            "cell": cell,
            "auc": np.mean([roc_auc_score(labels[folds == k], own[folds == k]) for k in range(5)]),
            "intercept": calibration_intercept(labels, own),
        }
        for cell, own in chances.items()
    ]
    return pd.DataFrame(rows).assign(study=name, treatment=treatment)


def gathered(measure: Callable, studies: dict, shape: str, given: argparse.Namespace) -> pd.DataFrame:
    """Means over the replicates, which differ in the reads that are kept."""
    seeds = [seed_of(given.seed, replicate) for replicate in range(given.replicates)]
    found = pd.concat(in_parallel(measure, product(studies, TREATMENTS, [shape], seeds), given.jobs))
    return found.groupby(["treatment", "study", "cell"]).mean().unstack().reindex(columns=CELLS, level=1)


def numbers(given: argparse.Namespace, shape: str = "linear") -> None:
    found = gathered(errors, OUTCOMES, shape, given)
    same = found["error", "same"]
    show(f"Mean absolute error, {shape}", found["error"], 3)
    show(
        "÷ that at the same depth (≤ 1.12 in ecam and scd14, 1.5 in soils88)",
        found["error"].div(same, axis=0),
    )
    show("Cover of the 90% interval (≥ 0.87)", found["cover"], 3)
    ratios = same["default"] / same["pseudocount"]
    ratios["mean"] = ratios.mean()
    show("At the same depth, default ÷ pseudocount (≤ 1.06 each, and 1.02 on average)", ratios, 3)


def classes(given: argparse.Namespace, shape: str = "linear") -> None:
    found = gathered(calibration, DISEASES, shape, given)
    show(f"Calibration intercept, {shape} (within 0.3; rectum has under 1,000 reads)", found["intercept"])
    show("AUC", found["auc"], 3)
    show("Mean AUC (at the same depth, within 0.005)", found["auc"].groupby("treatment").mean(), 4)


def depth_alone(_: argparse.Namespace) -> None:
    studies = {name: disease_study(name) for name in DISEASES}
    table, metadata = with_metadata("ibd-cohorts")
    studies |= {name: (table.loc[own.index], own["ibd"]) for name, own in metadata.groupby("cohort")}
    areas = pd.Series({name: roc_auc_score(y, counts.sum(axis=1)) for name, (counts, y) in studies.items()})
    show("AUC of the depth alone, which a pseudocount lets into a model", np.maximum(areas, 1 - areas))


def curves(given: argparse.Namespace) -> None:
    numbers(given, "curves")
    classes(given, "curves")


def cohort_area(name: str, treatment: str) -> float:
    table, metadata = with_metadata(name)
    outcome, cohort = COHORTS[name]
    model = RobustLogContrastClassifier(pseudocount=pseudocount_of(treatment, table.to_numpy()))
    held_out = assess(model, table, metadata[outcome], cohorts=metadata[cohort], permutations=0, resamples=0)
    return held_out.auc.own.estimate


def cohorts(given: argparse.Namespace) -> None:
    areas = np.reshape(in_parallel(cohort_area, product(COHORTS, TREATMENTS), given.jobs), (-1, 2))
    show("Mean AUC in a new cohort (no lower)", pd.DataFrame(areas, list(COHORTS), TREATMENTS), 4)


def simulated_errors(reads: float, depth: int, dense: bool, seed: int) -> dict:
    """The outcome is a log-contrast of the true shares, of six common taxa or of all 100."""
    random = np.random.default_rng(seed)
    logs = random.normal(0, 2, 100) + random.normal(0, 1.5, (400, 100))
    logs += random.standard_normal((400, 5)) @ random.normal(0, 0.6, (5, 100))
    weights = random.standard_normal(100)
    if not dense:
        weights = np.zeros(100)
        weights[random.choice(np.argsort(-logs.mean(axis=0))[:50], 6, replace=False)] = [1, -1] * 3
    signal = logs @ (weights - weights.mean())
    outcome = signal / signal.std() + random.normal(0, 0.5, 400)
    counts = random.multinomial(random.lognormal(np.log(depth), 0.4, 400).astype(int), softmax(logs, axis=1))
    thinned = random.binomial(counts, 0.1)
    with patch.object(depths, "_READS", reads):
        deep, shallow = (RobustLogContrastCV().fit(each[:100], outcome[:100]) for each in (counts, thinned))
    predictions = deep.predict(counts[100:]), deep.predict(thinned[100:]), shallow.predict(counts[100:])
    return {"reads": reads, **dict(zip(CELLS, np.abs(predictions - outcome[100:]).mean(axis=1), strict=True))}


def constant(given: argparse.Namespace) -> None:
    studies = enumerate(product((1000, 20000), (False, True), range(3 * given.replicates)))
    tasks = [
        (reads, depth, dense, seed_of(given.seed, number))
        for number, (depth, dense, _) in studies
        for reads in (0.125, 0.25, 0.5, 1, 2, 4)
    ]
    found = pd.DataFrame(in_parallel(simulated_errors, tasks, given.jobs)).groupby("reads").mean()
    show("Simulated error, by the reads that are added", found.assign(mean=found.mean(axis=1)), 3)


if __name__ == "__main__":
    parts_of(__doc__, 3, numbers, classes, curves, cohorts, depth_alone, constant)
