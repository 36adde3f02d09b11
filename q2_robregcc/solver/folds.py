"""Folds that keep a subject's samples together and do not depend on the order of the rows."""

import numpy as np

from q2_robregcc.solver.design import Design
from q2_robregcc.solver.leverage import hat_values

_VAST = 1e3  # a hat value


def stratified_folds(
    keys: list[np.ndarray], subjects: np.ndarray | None, count: int, random: np.random.Generator | None = None
) -> np.ndarray:
    """Each sample's fold, such that every fold gets its share of the high and the low values of a key.

    Subjects (or samples) are ranked by size, then by each key in turn, and each run of ``count`` is dealt
    to the folds: in order, or with ``random`` shuffled.
    """
    units = np.arange(keys[0].size) if subjects is None else np.unique(subjects, return_inverse=True)[1]
    sizes = np.bincount(units)
    means = [np.round(np.bincount(units, key) / sizes, 10) for key in keys]
    order = np.lexsort(-np.array([sizes, *means])[::-1])
    count = min(count, order.size)
    hands = np.tile(np.arange(count), (-(-order.size // count), 1))
    if random is not None:
        hands = random.permuted(hands, axis=1)
    folds = np.empty(order.size, np.int64)
    folds[order] = hands.ravel()[: order.size]
    return folds[units]


def predictable_folds(
    design: Design, outcome: np.ndarray, subjects: np.ndarray | None, count: int
) -> np.ndarray:
    """Folds dealt by outcome, in which every held-out sample can be predicted from the others.

    A subject that is over a third of the study, or has a covariate level to itself, is split up. A sample
    whose level the others still lack gets fold −1: it is never held out.
    """
    keys = [outcome, design.remoteness]
    if subjects is not None:
        folds = stratified_folds(keys, subjects, count)
        split = _unreachable(design, folds) | (np.bincount(subjects)[subjects] > design.n / 3)
        subjects = np.where(split, -1 - np.arange(design.n), subjects)
    folds = stratified_folds(keys, subjects, count)
    return np.where(_unreachable(design, folds), -1, folds)


def _unreachable(design: Design, folds: np.ndarray) -> np.ndarray:
    lacking = np.zeros(design.n, bool)
    for fold in range(folds.max() + 1 if design.q > 1 else 0):
        lacking |= (folds == fold) & (hat_values(design.free.T, folds != fold) > _VAST)
    return lacking
