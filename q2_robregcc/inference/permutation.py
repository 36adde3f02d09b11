"""A permutation test of a ratio of errors, which stops once the answer is plain."""

from collections.abc import Callable

import numpy as np

from q2_robregcc.inference.tasks import Tasks

_ENOUGH = 10  # Once this many permutations do as well as the real outcome, the answer is plain.


def null_ratios(tasks: Tasks, null_ratio: Callable[[int], float], most: int, ratio: float) -> list[float]:
    """The null ratios up to the one that makes the answer plain, however many workers ran past it."""
    null: list[float] = []
    while len(null) < most and (needed := _ENOUGH - _as_good(null, ratio)) > 0:
        # Workers idle at the end of each batch, so theirs is half of what the rate so far would still take.
        likely = needed * (len(null) + 1) // (_ENOUGH - needed + 1) // 2 if tasks.workers > 1 else 0
        size = max(needed, tasks.workers, likely)
        null += tasks.map(null_ratio, range(len(null), min(len(null) + size, most)))
    while _as_good(null[:-1], ratio) >= _ENOUGH:
        null.pop()
    return null


def _as_good(null: list[float], ratio: float) -> int:
    return sum(value <= ratio * (1 + 1e-9) for value in null)


def p_value(null: list[float], ratio: float) -> float:
    """Besag and Clifford's sequential p-value, which stays valid though the test may stop early."""
    if not null:
        return np.nan
    as_good = _as_good(null, ratio)
    return as_good / len(null) if as_good == _ENOUGH else (as_good + 1) / (len(null) + 1)
