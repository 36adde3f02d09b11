"""The one shuffler: it breaks the outcome's link to the microbiome, and keeps the design.

Units exchange their outcomes whole, and then each one's samples exchange theirs. So a subject with one
outcome still has one, and a matched pair stays a pair. Nothing leaves a stratum that has a level of its own.
"""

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
    units, sizes = sampling.units, sampling.sizes
    if sampling.within and (strata := sampling.strata) is not None:
        return _exchange(np.tile(np.arange(units.size), (times, 1)), strata, random, odds)
    means = [_unit_means(sampling, side) for side in odds]
    donors = _exchange(np.tile(np.arange(sizes.size), (times, 1)), _blocks(sampling, codes), random, means)
    if sampling.clusters is None:
        return np.argsort(units)[donors[:, units]]
    # A unit's samples take evenly spaced quantiles of its donor's: at equal sizes, each exactly once.
    firsts, donors = np.cumsum(sizes) - sizes, donors[:, units]
    places = np.argsort(np.argsort(units, kind="stable")) - firsts[units]
    quantiles = (places + random.random((times, sizes.size))[:, units]) / sizes[units]
    dealt = np.lexsort((codes, units))[firsts[donors] + (quantiles * sizes[donors]).astype(int)]
    return _exchange(dealt, units, random, odds)


def _unit_means(sampling: Sampling, values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(sampling.units, each) / sampling.sizes for each in values.T])


def _blocks(sampling: Sampling, codes: np.ndarray) -> np.ndarray:
    """Which units may exchange: those with one outcome each, whatever their sizes, or else those of a size.

    A size that few units have is joined to the next.
    """
    cohorts = np.zeros(sampling.count, int)
    if sampling.cohorts is not None:
        cohorts[sampling.units] = sampling.cohort_codes
    sizes, blocks = sampling.sizes * varying(codes, sampling.units), np.empty(sampling.count, int)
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
