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


def shuffled_folds(
    labels: np.ndarray, key: np.ndarray, units: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """Each sample's fold. Units (subjects or samples, coded from 0) are dealt in turn, class by class.

    So a rare class is spread out; a subject counts for the rarest among its samples. ``key`` is any number
    that tells samples apart: shuffling from its order makes the rows' order and classes' names irrelevant.
    """
    sampling = Sampling(units)
    rarity = np.argsort(np.lexsort((np.round(np.bincount(labels, key), 8), np.bincount(labels))))
    lots = np.empty(sampling.count)
    lots[np.argsort(np.round(np.bincount(units, key), 8), kind="stable")] = random.random(lots.size)
    return deal_folds(sampling, count, [-lots[units]], strata=rarity[labels])
