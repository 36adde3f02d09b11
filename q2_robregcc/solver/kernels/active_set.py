"""The active set, and the exact least-squares step on it.

It holds the columns now in the model, a *slot* each, with their Gram matrices. The unpenalised
columns fill the first slots. Each zero sum is kept exactly by elimination: the largest coefficient of a
group is its *pivot* and equals minus the sum of the others, which so become log-ratios against it.
"""

from typing import NamedTuple

import numpy as np

from q2_robregcc.solver.kernels.jit import compact, inner, leaf

_SPARE = 24  # slots
_DAMPING = 1e-11  # Keeps the factorisation going when columns are dependent.


class Data(NamedTuple):
    """What the kernels read."""

    features: np.ndarray  # p × n, centred
    scales: np.ndarray  # the features' standard deviations
    groups: np.ndarray  # each feature's zero sum; −1 for none
    n_groups: int
    free: np.ndarray  # q × n: the intercept and covariates
    outcome: np.ndarray
    interrupt: np.ndarray  # one flag: when set, every kernel gives up

    def halves(self) -> tuple[tuple, tuple]:
        """As Python passes it. numba 0.59 works out a longer tuple's type afresh at nearly every call."""
        return self[:4], self[4:]


class ActiveSet(NamedTuple):
    size: np.ndarray  # two counts: the slots in use, and the sides whose Gram matrix is kept up
    feature: np.ndarray  # by slot; −1 for an unpenalised column
    slot: np.ndarray  # by feature; −1 when inactive
    value: np.ndarray  # by slot
    sign: np.ndarray  # by slot: the orthant that the value keeps to
    columns: np.ndarray  # slots × n
    gram: np.ndarray  # 2 × slots × slots, lower triangles: over the unshifted samples, and the shifted
    factor: np.ndarray
    pivot: np.ndarray  # by group: a slot, or −1
    anchor: np.ndarray  # by slot: its group's pivot, or −1
    order: np.ndarray  # the slots that move freely
    work: np.ndarray  # 4 × slots
    weights: np.ndarray  # 2 × n: each sample's weight stands in the row of its side
    residual: np.ndarray
    scratch: np.ndarray  # 2 × n
    slots: np.ndarray  # 0, 1, 2, …


@inner
def _allocate(data: Data, room: int) -> ActiveSet:
    compact()
    p, n = data.features.shape
    slot = np.empty(p, np.int64)
    for j in range(p):
        slot[j] = -1
    size = np.empty(2, np.int64)
    size[0], size[1] = 0, 2
    slots = np.empty(room, np.int64)
    for a in range(room):
        slots[a] = a
    return ActiveSet(
        size,
        np.empty(room, np.int64),
        slot,
        np.empty(room),
        np.empty(room),
        np.empty((room, n)),
        np.empty((2, room, room)),
        np.empty((room, room)),
        np.empty(data.n_groups, np.int64),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.empty((4, room)),
        np.empty((2, n)),
        np.empty(n),
        np.empty((2, n)),
        slots,
    )


@leaf
def products(rows: np.ndarray, which: np.ndarray, count: int, vector: np.ndarray, out: np.ndarray) -> None:
    """out[r] = rows[r] · vector for the first ``count`` of ``which``. Four at a time keep a core busy."""
    for first in range(0, count, 4):
        a, b = which[first], which[min(first + 1, count - 1)]
        c, d = which[min(first + 2, count - 1)], which[min(first + 3, count - 1)]
        one = two = three = four = 0.0
        for i in range(vector.size):
            one += rows[a, i] * vector[i]
            two += rows[b, i] * vector[i]
            three += rows[c, i] * vector[i]
            four += rows[d, i] * vector[i]
        out[a], out[b], out[c], out[d] = one, two, three, four


@leaf
def append(active: ActiveSet, column: np.ndarray, feature: int, value: float, sign: float) -> None:
    """Give a column the next slot. The caller has made room."""
    k = active.size[0]
    active.size[0] = k + 1
    active.feature[k], active.value[k], active.sign[k] = feature, value, sign
    if feature >= 0:
        active.slot[feature] = k
    columns, weights, scratch, gram = active.columns, active.weights, active.scratch, active.gram
    for i in range(column.size):
        columns[k, i] = column[i]
        scratch[0, i] = weights[0, i] * column[i]
        scratch[1, i] = weights[1, i] * column[i]
    for b in range(k + 1):
        gram[1, k, b] = 0.0
    for side in range(active.size[1]):
        products(columns, active.slots, k + 1, scratch[side], gram[side, k])


@inner
def open_set(data: Data, weights: np.ndarray, start: np.ndarray, sides: int) -> ActiveSet:
    """The set of ``start`` (p coefficients, then the q unpenalised ones), with no sample shifted.

    One of the ``sides`` is enough where the shifts have no ridge: shifted samples then add no curvature.
    """
    compact()
    p, n = data.features.shape
    q = data.free.shape[0]
    room = q + _SPARE
    for j in range(p):
        room += start[j] != 0.0
    active = _allocate(data, room)
    active.size[1] = sides
    for i in range(n):
        active.weights[0, i], active.weights[1, i] = weights[i], 0.0
    for c in range(q):
        append(active, data.free[c], np.int64(-1), start[p + c], 0.0)
    for j in range(p):
        if start[j] != 0.0 and not data.interrupt[0]:
            append(active, data.features[j], j, start[j], 1.0 if start[j] > 0.0 else -1.0)
    update_residual(active, data.outcome, active.value)
    return active


@leaf
def _move_slot(source: ActiveSet, a: int, target: ActiveSet, b: int) -> None:
    target.feature[b], target.value[b], target.sign[b] = source.feature[a], source.value[a], source.sign[a]
    if source.feature[a] >= 0:
        target.slot[source.feature[a]] = b
    old, new = source.columns, target.columns
    for i in range(old.shape[1]):
        new[b, i] = old[a, i]


@inner
def with_room(active: ActiveSet, data: Data, extra: int) -> ActiveSet:
    """The same set, moved to larger arrays if ``extra`` more slots would not fit."""
    compact()
    k = active.size[0]
    if k + extra <= active.value.size:
        return active
    larger = _allocate(data, k + max(extra, k // 2))
    larger.size[0], larger.size[1] = k, active.size[1]
    for a in range(k):
        _move_slot(active, a, larger, a)
        for b in range(a + 1):
            larger.gram[0, a, b], larger.gram[1, a, b] = active.gram[0, a, b], active.gram[1, a, b]
    for i in range(active.residual.size):
        larger.weights[0, i], larger.weights[1, i] = active.weights[0, i], active.weights[1, i]
        larger.residual[i] = active.residual[i]
    return larger


@leaf
def drop_zeros(active: ActiveSet) -> None:
    """Free the slot of each feature whose value is zero, and refresh the others' signs."""
    compact()
    gram = active.gram
    for a in range(active.size[0] - 1, -1, -1):
        if active.feature[a] < 0:
            break
        if active.value[a] != 0.0:
            active.sign[a] = 1.0 if active.value[a] > 0.0 else -1.0
            continue
        last = active.size[0] - 1
        active.size[0] = last
        active.slot[active.feature[a]] = -1
        if a < last:
            _move_slot(active, last, active, a)
            for side in range(2):
                for b in range(last):
                    gram[side, max(a, b), min(a, b)] = gram[side, last, last if b == a else b]


@leaf
def switch_side(active: ActiveSet, i: int) -> None:
    """Move sample i from unshifted to shifted, or back."""
    weights, gram, row = active.weights, active.gram, active.work[3]
    change = weights[0, i] - weights[1, i]
    weights[0, i], weights[1, i] = weights[1, i], weights[0, i]
    for a in range(active.size[0]):
        row[a] = active.columns[a, i]
        amount = change * row[a]
        for b in range(a + 1):
            gram[0, a, b] -= amount * row[b]
        # The intercept's entry is the shifted samples' weight, which the damping always needs.
        for b in range(a + 1 if active.size[1] > 1 or a == 0 else 0):
            gram[1, a, b] += amount * row[b]


@leaf
def update_residual(active: ActiveSet, outcome: np.ndarray, values: np.ndarray) -> None:
    residual, columns = active.residual, active.columns
    for i in range(outcome.size):
        residual[i] = outcome[i]
    last = active.size[0] - 1
    for a in range(0, last + 1, 2):
        b = min(a + 1, last)
        one, two = values[a], values[b] if b > a else 0.0
        for i in range(outcome.size):
            residual[i] -= one * columns[a, i] + two * columns[b, i]


@leaf
def choose_pivots(active: ActiveSet, groups: np.ndarray) -> None:
    pivot, feature, value, anchor = active.pivot, active.feature, active.value, active.anchor
    for g in range(pivot.size):
        pivot[g] = -1
    for a in range(active.size[0]):
        g = groups[feature[a]] if feature[a] >= 0 else -1
        if g >= 0 and (pivot[g] < 0 or abs(value[a]) > abs(value[pivot[g]])):
            pivot[g] = a
    for a in range(active.size[0]):
        g = groups[feature[a]] if feature[a] >= 0 else -1
        anchor[a] = pivot[g] if g >= 0 else -1


@leaf
def balance(active: ActiveSet, values: np.ndarray) -> None:
    """Set each pivot's value to minus the sum of its group's others."""
    anchor = active.anchor
    for a in range(active.size[0]):
        if anchor[a] == a:
            values[a] = 0.0
    for a in range(active.size[0]):
        if anchor[a] >= 0 and anchor[a] != a:
            values[anchor[a]] -= values[a]


@leaf
def newton_step(
    active: ActiveSet, slope: np.ndarray, ridge: np.ndarray, curvature: float, step: np.ndarray
) -> None:
    """Solve H·step = slope within the zero sums, for H = G₀ + curvature·G₁ + diag(ridge).

    G₀ and G₁ are the Gram matrices of the unshifted and shifted samples. ``slope`` and ``step`` are by
    slot, ``ridge`` by feature.
    """
    gram, factor, anchor, order, feature = (
        active.gram,
        active.factor,
        active.anchor,
        active.order,
        active.feature,
    )
    sums, solution = active.work[2], active.work[3]
    m = 0
    for a in range(active.size[0]):
        if anchor[a] != a:
            order[m] = a
            m += 1
    # Row by row: build the lower triangle for the log-ratio columns, then its Cholesky factor, whose
    # diagonal is kept as reciprocals.
    for u in range(m):
        a = order[u]
        pa = anchor[a]
        shared = sums[u] = 0.0
        if pa >= 0:
            high, low = max(pa, a), min(pa, a)
            sums[u] = gram[0, high, low] + curvature * gram[1, high, low]
            shared = gram[0, pa, pa] + curvature * gram[1, pa, pa] + ridge[feature[pa]] - sums[u]
        for v in range(u + 1):
            b = np.uint64(order[v])  # Unsigned, an index needs no check for being negative.
            pb = anchor[b]
            h = gram[0, a, b] + curvature * gram[1, a, b]
            if pa == pb:  # The usual case, whose other terms are known by now.
                factor[u, v] = h + shared - sums[v]
                continue
            if pa >= 0:
                high, low = max(pa, order[v]), min(pa, order[v])
                h -= gram[0, high, low] + curvature * gram[1, high, low]
            if pb >= 0:
                high, low = max(a, pb), min(a, pb)
                h -= gram[0, high, low] + curvature * gram[1, high, low]
            if pa >= 0 and pb >= 0:
                high, low = max(pa, pb), min(pa, pb)
                h += gram[0, high, low] + curvature * gram[1, high, low]
            factor[u, v] = h
        if feature[a] >= 0:
            factor[u, u] += ridge[feature[a]]
    damping = _DAMPING * (gram[0, 0, 0] + gram[1, 0, 0])
    for v in range(m):
        total = factor[v, v]
        known = slope[order[v]] - (slope[anchor[order[v]]] if anchor[order[v]] >= 0 else 0.0)
        for c in range(v):
            total -= factor[v, c] * factor[v, c]
            known -= factor[v, c] * solution[c]
        reciprocal = 1.0 / np.sqrt(max(total, 0.0) + damping)
        factor[v, v] = reciprocal
        solution[v] = known * reciprocal
        products(factor, active.slots[v + 1 :], m - v - 1, factor[v, :v], sums)
        for u in range(v + 1, m):
            factor[u, v] = (factor[u, v] - sums[u]) * reciprocal
    for u in range(m - 1, -1, -1):
        moved = solution[u] * factor[u, u]
        step[order[u]] = moved
        for c in range(u):
            solution[c] -= factor[u, c] * moved
    balance(active, step)


@leaf
def write_coefficients(active: ActiveSet, out: np.ndarray) -> None:
    """Spread the slots' values over ``out``: p coefficients, then the unpenalised ones."""
    p = active.slot.size
    for j in range(p):
        out[j] = 0.0
    for a in range(active.size[0]):
        out[active.feature[a] if active.feature[a] >= 0 else p + a] = active.value[a]
