"""The optimality test of the inactive features, and the entry of those that fail it.

With gⱼ = xⱼᵀψ the pull on feature j and μ its group's multiplier, j may stay out while |gⱼ − μ| ≤ tⱼ. In a
group with active features μ is the pivot's slope. In an empty group any μ will do, so the group may stay
empty while max(gⱼ − tⱼ) ≤ min(gⱼ + tⱼ); otherwise those two features enter together.
"""

from typing import NamedTuple

import numpy as np

from q2_robregcc.solver.kernels.active_set import ActiveSet, Data, append, products, with_room
from q2_robregcc.solver.kernels.jit import compact, inner, leaf

_WATCH = 0.7  # Features this near their threshold are tested first; the rest only to confirm an optimum.


class Screen(NamedTuple):
    pull: np.ndarray  # by feature; after the test, less the multiplier
    watched: np.ndarray  # by feature: 1 or 0
    excess: np.ndarray  # by candidate: how far past its threshold
    candidate: np.ndarray
    extreme: np.ndarray  # 2 × groups: an empty group's pair
    bound: np.ndarray  # 3 × groups: the multiplier's lower bound, its upper bound, and its value


@inner
def open_screen(data: Data) -> Screen:
    compact()
    p = data.scales.size
    watched = np.empty(p, np.int64)
    for j in range(p):
        watched[j] = 0
    extreme = np.empty((2, data.n_groups), np.int64)
    return Screen(
        np.empty(p), watched, np.empty(p), np.empty(p, np.int64), extreme, np.empty((3, data.n_groups))
    )


@leaf
def find_violations(
    active: ActiveSet,
    data: Data,
    screen: Screen,
    influence: np.ndarray,
    slope: np.ndarray,
    thresholds: np.ndarray,
    tolerance: float,
    everything: bool,
) -> int:
    """List the inactive features (all, or the watched ones) that should enter, and count them."""
    features, groups, scales, slot, pivot = data.features, data.groups, data.scales, active.slot, active.pivot
    pull, watched, bound, extreme = screen.pull, screen.watched, screen.bound, screen.extreme
    for g in range(data.n_groups):
        bound[0, g], bound[1, g] = -np.inf, np.inf
    tested = 0
    for j in range(groups.size):
        if slot[j] < 0 and thresholds[j] != np.inf and (everything or watched[j]):
            screen.candidate[tested] = j
            tested += 1
    products(features, screen.candidate, tested, influence, pull)
    for c in range(tested):
        j = screen.candidate[c]
        total, g = pull[j], groups[j]
        if g >= 0 and total - thresholds[j] > bound[0, g]:
            bound[0, g], extreme[0, g] = total - thresholds[j], j
        if g >= 0 and total + thresholds[j] < bound[1, g]:
            bound[1, g], extreme[1, g] = total + thresholds[j], j
    for g in range(data.n_groups):
        bound[2, g] = slope[pivot[g]] if pivot[g] >= 0 else 0.5 * (bound[0, g] + bound[1, g])
    count = 0
    for j in range(groups.size):
        if slot[j] >= 0:
            watched[j] = 1
            continue
        if thresholds[j] == np.inf or not (everything or watched[j]):
            continue
        g = groups[j]
        if g >= 0:
            pull[j] -= bound[2, g]
        watched[j] = abs(pull[j]) > _WATCH * thresholds[j]
        excess = abs(pull[j]) - thresholds[j]
        if excess > tolerance and (g < 0 or pivot[g] >= 0 or j == extreme[0, g]):
            screen.excess[count], screen.candidate[count] = excess / scales[j], j
            count += 1
    return count


@inner
def enter(active: ActiveSet, data: Data, screen: Screen, count: int) -> ActiveSet:
    """Let the worst of the listed features in, at value zero. Too many at once would mostly leave again."""
    compact()
    batch = min(count, 6 + active.size[0] // 4)
    excess, pivot = screen.excess, active.pivot
    active = with_room(active, data, 2 * batch)
    for _ in range(batch):
        if data.interrupt[0]:
            break
        best = 0
        for c in range(count):
            if excess[c] > excess[best]:
                best = c
        excess[best] = -1.0
        j = screen.candidate[best]
        append(active, data.features[j], j, 0.0, 1.0 if screen.pull[j] > 0.0 else -1.0)
        if data.groups[j] >= 0 and pivot[data.groups[j]] < 0:
            partner = screen.extreme[1, data.groups[j]]
            append(active, data.features[partner], partner, 0.0, -1.0)
    return active
