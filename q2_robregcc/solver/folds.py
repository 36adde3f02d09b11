"""Folds that keep a subject's samples together and do not depend on the order of the rows."""

import numpy as np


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
