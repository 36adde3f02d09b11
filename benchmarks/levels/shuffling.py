"""The permutation test in awkward studies: its false positives, and its power with a weak signal."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.levels.figures import Figure, error, power
from benchmarks.studies import centred_log_ratios, widespread
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCox, RobustLogContrastCV
from q2_robregcc.evaluation.permutation_test import permutation_test
from q2_robregcc.families.base import read_request
from q2_robregcc.study.request import Request

ESTIMATORS = {
    "number": RobustLogContrastCV,
    "two classes": RobustLogContrastClassifier,
    "three classes": RobustLogContrastClassifier,
    "survival": RobustLogContrastCox,
}
DESIGNS = ["plain", "covariate", "subjects", "cages", "within", "cohorts", "curves", "ranks"]
SAMPLES, FEATURES = 80, 40
UNITS = {
    "subjects": np.repeat(np.arange(20), [1, 2, 4, 6, 7] * 4),
    "cages": np.arange(SAMPLES) // 8,
    "within": np.arange(SAMPLES) // 4,
    "cohorts": np.arange(SAMPLES) // 20,
}


def planted(kind: str, design: str, taxa: int, seed: int) -> tuple:
    """The family, the study and the settings. In real samples, so many ``taxa`` explain 30% of the variance.

    Subjects, cages and cohorts each have their own microbiome, and their own level of the outcome.
    """
    random = np.random.default_rng(seed)
    table = widespread(("ibd-cohorts", "crohn")[seed % 2], FEATURES).to_numpy(float)
    table = random.permutation(table)[:SAMPLES]
    units = UNITS.get(design)
    noise = random.standard_normal(SAMPLES)
    if units is not None:
        table = np.ceil(table * random.lognormal(0, 2, table.shape)[units])
        noise += random.standard_normal(SAMPLES)[units]
    logs = centred_log_ratios(table)
    signal = logs[:, random.choice(FEATURES, taxa, replace=False)] @ np.resize([1, -1], taxa)
    signal = np.abs(signal - signal.mean()) if design == "curves" else signal
    values = np.sqrt(0.3 / 0.7) * signal / (signal.std() or 1) + noise / noise.std()
    if design == "cages":  # A cage has one outcome. So few need a stronger signal.
        values = np.bincount(units, values + 3 * signal / (signal.std() or 1))[units]
    covariate = None
    if design == "covariate":  # It drives the outcome, and goes with the microbiome.
        covariate = logs[:, :3].sum(axis=1) / logs[:, :3].sum(axis=1).std() + random.standard_normal(SAMPLES)
        values += covariate
    ranks = pd.Series(values).rank(pct=True).to_numpy()
    outcome = {
        "number": values,
        "two classes": ranks > 0.6,
        "three classes": np.array(list("abc"))[np.digitize(ranks, [0.35, 0.7])],
        "survival": pd.DataFrame({"time": np.minimum(1.01 - ranks, 0.7), "event": ranks > 0.31}),
    }[kind]
    lineages = [f"k__B; p__P; c__C; o__O{j // 8}; f__F{j // 4}; g__G{j // 2}" for j in range(FEATURES)]
    parameters = {
        "within": {"within": True},
        "curves": {"shape": "curves"},
        "ranks": {"rank": "auto", "taxonomy": lineages},
    }
    model = ESTIMATORS[kind](**parameters.get(design, {}))
    settings = model._family.settings.read(model._parameters())
    request = Request(table, outcome, covariate, **{"cohorts" if design == "cohorts" else "subjects": units})
    return model._family, read_request(model._family, request, settings), settings


def tested(design: str, kind: str, seed: int) -> Iterator[Figure]:
    """Two studies in nine have a signal, which two taxa carry or twenty."""
    taxa = {0: 2, 1: 20}.get(seed % 9, 0)
    passed = permutation_test(*planted(kind, design, taxa, seed), 19, [seed]).p_value <= 0.05
    yield power(f"passes with {taxa} taxa", passed) if taxa else error("permutation test", passed)
