"""Folds that keep a subject's samples together and do not depend on the order of the rows."""

import numpy as np


def stratified_folds(
    key: np.ndarray, subjects: np.ndarray | None, count: int, random: np.random.Generator | None = None
) -> np.ndarray:
    """Each sample's fold, such that every fold gets its share of the high and the low values of ``key``.

    Subjects (or samples) are ranked by size, then by key, and each run of ``count`` is dealt to the folds:
    in order, or with ``random`` shuffled.
    """
    units = np.arange(key.size) if subjects is None else np.unique(subjects, return_inverse=True)[1]
    sizes = np.bincount(units)
    order = np.lexsort((-np.round(np.bincount(units, key) / sizes, 9), -sizes))
    count = min(count, order.size)
    hands = np.tile(np.arange(count), (-(-order.size // count), 1))
    if random is not None:
        hands = random.permuted(hands, axis=1)
    folds = np.empty(order.size, np.int64)
    folds[order] = hands.ravel()[: order.size]
    return folds[units]
