"""Besag and Clifford's p-value, which stays valid though the test stops once the answer is plain."""

from collections.abc import Callable, Sequence

import numpy as np


def sequential_test(
    draw: Callable[[range], Sequence[float] | np.ndarray],
    observed: float,
    most: int,
    enough: int,
    batch: int = 1,
) -> tuple[float, np.ndarray]:
    """The p-value, and the null statistics that it counts. A smaller statistic is a better one.

    ``draw`` gives the statistics of the permutations with these numbers. The test ends at the one that makes
    ``enough`` as good as the ``observed``, however many a ``batch`` ran past it.
    """
    null, as_good = np.empty(0), np.empty(0, int)
    while null.size < most and (needed := enough - as_good.size) > 0:
        null = np.r_[null, draw(range(null.size, min(null.size + max(needed, batch), most)))]
        as_good = np.flatnonzero(null <= observed + 1e-9 * abs(observed))
    if as_good.size >= enough:
        null = null[: as_good[enough - 1] + 1]
        return enough / null.size, null
    return (as_good.size + 1) / (null.size + 1) if null.size else np.nan, null
