"""The one dealer of folds. It keeps each unit whole, and does not depend on the order of the rows."""

from collections.abc import Sequence

import numpy as np

from q2_robregcc.study.sampling import Sampling


def deal_folds(
    sampling: Sampling,
    count: int,
    keys: Sequence[np.ndarray],
    random: np.random.Generator | None = None,
    strata: np.ndarray | None = None,
) -> np.ndarray:
    """Each sample's fold, such that every fold gets its share of each stratum and of a key's extremes.

    Units are ranked by the least of their samples' ``strata``, by falling size, and then by each key in turn.
    Each run of ``count`` is dealt to the folds: in order, or with ``random`` shuffled.
    """
    units, sizes = sampling.units, sampling.sizes
    ranking = [-sizes, *(-np.round(np.bincount(units, key) / sizes, 10) for key in keys)]
    if strata is not None:
        ranking.insert(0, np.full(sizes.size, strata.max()))
        np.minimum.at(ranking[0], units, strata)
    count = min(count, sizes.size)
    hands = np.tile(np.arange(count), (-(-sizes.size // count), 1))
    if random is not None:
        hands = random.permuted(hands, axis=1)
    folds = np.empty(sizes.size, np.int64)
    folds[np.lexsort(ranking[::-1])] = hands.ravel()[: sizes.size]
    return folds[units]
