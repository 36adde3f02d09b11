"""Intervals in whole public tables, with all their rare and related taxa."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.levels.by_design import taxa_figures
from benchmarks.levels.figures import Figure, cover, error, power
from benchmarks.studies import OUTCOMES, real_study, with_metadata
from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV
from q2_robregcc.study.filtering import filter_table
from q2_robregcc.study.request import Request

SUBJECTS = {"ecam": "studyid", "hmp2": "participant_id"}
MOST_SAMPLES = 300
FOLDS = 5


@cache
def real_table(name: str) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """The features seen in 10% of the samples, and any measured outcome and subjects."""
    if name in OUTCOMES:
        table, outcome, metadata = real_study(name)
    else:
        table, metadata = with_metadata(name)
        kept = (table.sum(axis=1) > 0) & (metadata["age"].notna() if name == "hmp2" else True)
        rows = np.flatnonzero(kept)[:: -(-kept.sum() // MOST_SAMPLES)]
        table, metadata = table.iloc[rows], metadata.iloc[rows]
        table = table.loc[:, (table > 0).mean() >= 0.1]
        outcome = metadata["age"].to_numpy(float) if name == "hmp2" else None
    subjects = pd.factorize(metadata[SUBJECTS[name]])[0] if name in SUBJECTS else None
    return table.to_numpy(float), outcome, subjects


@cache
def log_shares(name: str) -> np.ndarray:
    """As a model takes them, since that is the scale on which its coefficients are defined."""
    table = real_table(name)[0]
    model = RobustLogContrastCV()
    settings = model._family.settings.read(model._parameters())
    study = model._family.read(Request(table, np.arange(len(table)) ** 0.5), settings)
    return np.log(table / table.sum(axis=1, keepdims=True) + filter_table(study).coding.zero_share)


def planted_taxa(name: str, kind: str, seed: int) -> Iterator[Figure]:
    """Six taxa that are seen in 30% of the samples act alike, three each way.

    They explain 40% or 70% of a number's variance, and 5% of its samples are off by 8 SDs. For classes, the
    log odds have an SD of 1.5, 5 or 12, at which the AUC is about 0.99.
    """
    random = np.random.default_rng(seed)
    table, _, subjects = real_table(name)
    truth = np.zeros(table.shape[1])
    truth[random.choice(np.flatnonzero((table > 0).mean(axis=0) >= 0.3), 6, replace=False)] = [1, -1] * 3
    signal = log_shares(name) @ truth
    if kind == "classes":
        scale = (1.5, 5, 12)[seed % 3] / signal.std()
        labels = random.random(signal.size) < expit(scale * (signal - np.median(signal)))
        model = RobustLogContrastClassifier().fit(table, 1 * labels, groups=subjects)
        yield error("any false flag, classes", model.outliers_.any())
        yield from taxa_figures(model, scale * truth, ", classes")
        return
    errors = random.standard_normal(signal.size)
    if subjects is not None:
        errors = (errors + random.standard_normal(subjects.max() + 1)[subjects]) / np.sqrt(2)
    shifted = random.choice(signal.size, round(0.05 * signal.size), replace=False)
    errors[shifted] += 8 * random.choice([-1, 1], shifted.size)
    outcome = signal + errors * signal.std() * np.sqrt(1 / (0.4, 0.7)[seed % 2] - 1)
    yield from taxa_figures(RobustLogContrastCV().fit(table, outcome, groups=subjects), truth, ", numbers")


def predictions(name: str, _: None, seed: int) -> Iterator[Figure]:
    """The study's own outcome, in one split into folds. Every held-out sample counts, sound or not."""
    table, outcome, subjects = real_table(name)
    units = np.arange(outcome.size) if subjects is None else subjects
    folds = np.random.default_rng(seed).permutation(units.max() + 1)[units] % FOLDS
    ends = np.empty((2, outcome.size))
    unfamiliar = np.empty(outcome.size, bool)
    for test in folds == np.arange(FOLDS)[:, None]:
        groups = None if subjects is None else subjects[~test]
        model = RobustLogContrastCV().fit(table[~test], outcome[~test], groups=groups)
        columns = model.predict_table(table[test], level=0.9).columns
        ends[:, test] = columns["lower"], columns["upper"]
        unfamiliar[test] = columns["unfamiliar"] == "yes"
    yield power("marked as unfamiliar", unfamiliar)
    yield cover("prediction of its own outcome", ends / outcome.std(), outcome / outcome.std(), 0.9)
