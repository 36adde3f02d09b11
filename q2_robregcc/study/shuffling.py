"""The one shuffler, which breaks the outcome's link to the microbiome and keeps the design.

Units exchange their outcomes whole, then the subjects within each unit, and then each subject's samples. So a
subject with one outcome still has one, and a matched pair stays a pair. Nothing leaves a stratum that has an
intercept of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from q2_robregcc.study.sampling import Sampling
from q2_robregcc.study.strata import varying

_LEAST_ALIKE = 5  # units in a block; fewer would hardly move, and would keep their signal
_SWEEPS = 50  # of offered exchanges; each reaches nearly every unit or sample


def shuffle(
    sampling: Sampling,
    codes: np.ndarray,
    random: np.random.Generator,
    times: int = 1,
    odds: Sequence[np.ndarray] = (),
) -> np.ndarray:
    """Times × samples: whose outcome each sample takes. Samples with one outcome share one of ``codes``.

    With ``odds``, ``odds[0][i] @ odds[1][j]`` is the log likelihood of sample i's having j's outcome. An
    exchange is then accepted with the odds that this gives it, which keeps a covariate's tie to the outcome.
    """
    strata = sampling.strata if sampling.within else None
    if sampling.inner is not None and (strata is None or sampling.subunits is not None):
        lower = Sampling(sampling.inner)
        means = [_unit_means(lower, side) for side in odds]
        kinds = np.unique(_unit_means(lower, codes[:, None]).round(10), return_inverse=True)[1].ravel()
        donors = shuffle(sampling.above()[1], kinds, random, times, means)
        return _dealt(lower, donors, codes, random, odds)
    if strata is not None and sampling.cluster:
        return _in_step(sampling.units, strata, codes, random, times)
    if strata is not None:
        return _exchange(np.tile(np.arange(strata.size), (times, 1)), strata, random, odds)
    means = [_unit_means(sampling, side) for side in odds]
    unshuffled = np.tile(np.arange(sampling.count), (times, 1))
    donors = _exchange(unshuffled, _blocks(sampling, codes), random, means)
    return _dealt(sampling, donors, codes, random, odds)


def _dealt(
    sampling: Sampling,
    donors: np.ndarray,
    codes: np.ndarray,
    random: np.random.Generator,
    odds: Sequence[np.ndarray],
) -> np.ndarray:
    """Whose outcome each sample takes, given the unit that each unit takes its outcomes from."""
    units, sizes = sampling.units, sampling.sizes
    if sampling.shared_units is None:
        return np.argsort(units)[donors[:, units]]
    # A unit's samples take evenly spaced quantiles of its donor's: at equal sizes, each exactly once.
    firsts = np.cumsum(sizes) - sizes
    places = np.argsort(np.argsort(units, kind="stable")) - firsts[units]
    quantiles = (places + random.random(donors.shape)[:, units]) / sizes[units]
    donors = donors[:, units]
    dealt = np.lexsort((codes, units))[firsts[donors] + (quantiles * sizes[donors]).astype(int)]
    return _exchange(dealt, units, random, odds)


def _in_step(
    units: np.ndarray, strata: np.ndarray, codes: np.ndarray, random: np.random.Generator, times: int
) -> np.ndarray:
    """Shuffles within the strata, alike for all those of one unit, since cage mates change together."""
    sizes = np.bincount(strata)
    order = np.lexsort((codes, strata))
    places = np.argsort(order) - (np.cumsum(sizes) - sizes)[strata]
    lots = random.random((times, units.max() + 1, sizes.max()))[:, units, places]
    given = np.empty((times, strata.size), int)
    given[:, order] = np.argsort(strata + lots, axis=1)
    return given


def _unit_means(sampling: Sampling, values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(sampling.units, each) / sampling.sizes for each in values.T])


def _blocks(sampling: Sampling, codes: np.ndarray) -> np.ndarray:
    """Which units may exchange: all, if each has one outcome, or else those of a size.

    So a trial's treated subjects exchange with its controls, whose outcome never changes. A size that few
    units have is joined to the next.
    """
    cohorts = np.zeros(sampling.count, int)
    if sampling.cohorts is not None:
        cohorts[sampling.units] = sampling.cohort_codes
    sizes, blocks = sampling.sizes * varying(codes, sampling.units).any(), np.empty(sampling.count, int)
    for cohort in np.unique(cohorts):
        blocks[cohorts == cohort] = cohort * sampling.count + _alike(sizes[cohorts == cohort])
    return np.unique(blocks, return_inverse=True)[1]


def _alike(sizes: np.ndarray) -> np.ndarray:
    _, kinds, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    blocks, block, held = np.empty(counts.size, int), 0, 0
    for kind, count in enumerate(counts):
        if held >= _LEAST_ALIKE and counts[kind:].sum() >= _LEAST_ALIKE:
            block, held = block + 1, 0
        blocks[kind], held = block, held + count
    return blocks[kinds]


def _exchange(
    given: np.ndarray, blocks: np.ndarray, random: np.random.Generator, odds: Sequence[np.ndarray]
) -> np.ndarray:
    """Permute each row of ``given`` within the ``blocks``, in proportion to the likelihood."""
    if not odds:
        drawn = np.argsort(blocks + random.random(given.shape), axis=1)
        given[:, np.argsort(blocks, kind="stable")] = np.take_along_axis(given, drawn, 1)
        return given
    for row, sweep in product(given, range(_SWEEPS)):
        order = np.argsort(blocks + random.random(blocks.size))[sweep % 2 :]
        first, second = order[: order.size // 2 * 2].reshape(-1, 2).T
        gain = ((odds[0][first] - odds[0][second]) * (odds[1][row[second]] - odds[1][row[first]])).sum(axis=1)
        accepted = (blocks[first] == blocks[second]) & (random.logistic(size=first.size) < gain)
        first, second = first[accepted], second[accepted]
        row[first], row[second] = row[second], row[first]
    return given
