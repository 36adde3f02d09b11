"""The kernels that Python calls: whole paths and scaled lassos, so that threads seldom meet at the GIL.

``head`` and ``tail`` are ``Data.halves``. Each fills the arrays that it is given. A sample of weight zero
is held out: it has residuals but no say.
"""

import numpy as np

from q2_robregcc.solver.kernels.active_set import ActiveSet, Data, open_set, write_coefficients
from q2_robregcc.solver.kernels.convex import minimise
from q2_robregcc.solver.kernels.entry import open_screen
from q2_robregcc.solver.kernels.hard import settle
from q2_robregcc.solver.kernels.jit import kernel, leaf

_TIE_BREAK = 1e-7  # A ridge too small to matter, but for sharing a lasso coefficient among equal columns.


@leaf
def _record(active: ActiveSet, coefficients: np.ndarray, residuals: np.ndarray) -> None:
    write_coefficients(active, coefficients)
    for i in range(residuals.size):
        residuals[i] = active.residual[i]


@kernel
def solve_path(
    head: tuple,
    tail: tuple,
    weights: np.ndarray,
    start: np.ndarray,
    feature_factors: np.ndarray,
    sample_factors: np.ndarray,
    schedule: np.ndarray,
    limits: np.ndarray,
    coefficients: np.ndarray,
    residuals: np.ndarray,
    converged: np.ndarray,
) -> int:
    """Solve for each row of ``schedule`` (see ``PathPlan.schedule``), and count the steps done.

    ``limits`` holds the most iterations for a step, the least steps, and the number of features and of
    shifted samples at which the path ends. Each step starts from the one before.
    """
    data = Data(*(head + tail))
    p, n = data.features.shape
    mass = 0.0
    for i in range(n):
        mass += weights[i]
    lasso, ridge, cuts = np.empty(p), np.empty(p), np.empty(n)
    screen = open_screen(data)
    sides = np.int64(1)
    for step in range(len(schedule)):
        sides = np.int64(2) if schedule[step, 3] > 0.0 else sides
    active = open_set(data, weights, start, sides)
    for step in range(len(schedule)):
        threshold, cut, shift_ridge = schedule[step, 0], schedule[step, 2], schedule[step, 3]
        for j in range(p):
            scale = data.scales[j]
            lasso[j] = mass * threshold * feature_factors[j] * scale if scale > 0.0 else np.inf
            ridge[j] = mass * (schedule[step, 1] if schedule[step, 1] > 0.0 else _TIE_BREAK) * scale**2
        for i in range(n):
            cuts[i] = cut * sample_factors[i]
        active, converged[step] = minimise(active, data, screen, lasso, ridge, cuts, shift_ridge, limits[0])
        _record(active, coefficients[step], residuals[step])
        shifted = 0
        for i in range(n):
            shifted += active.weights[1, i] > 0.0
        if step + 1 >= limits[1] and (
            active.size[0] - data.free.shape[0] >= limits[2] or shifted >= limits[3]
        ):
            return step + 1
    return len(schedule)


@kernel
def solve_hard(
    head: tuple,
    tail: tuple,
    weights: np.ndarray,
    start: np.ndarray,
    k0: float,
    threshold: float,
    cut: float,
    ridge: float,
    max_iterations: int,
    coefficients: np.ndarray,
    residuals: np.ndarray,
) -> bool:
    """Hard-ridge at one λ. Apart from the path, so that other penalties do not wait for it to compile."""
    data = Data(*(head + tail))
    active = open_set(data, weights, start, np.int64(2))
    ridges = np.empty(data.scales.size)
    for j in range(ridges.size):
        ridges[j] = active.gram[0, 0, 0] * (ridge if ridge > 0.0 else _TIE_BREAK) * data.scales[j] ** 2
    active, converged = settle(
        active, data, open_screen(data), threshold, k0, ridges, cut, ridge, max_iterations
    )
    _record(active, coefficients, residuals)
    return converged


@kernel
def solve_scaled_lassos(
    head: tuple,
    tail: tuple,
    subsets: np.ndarray,
    start: np.ndarray,
    quantile: float,
    floor: float,
    precision: float,
    max_iterations: int,
    scales: np.ndarray,
    coefficients: np.ndarray,
    residuals: np.ndarray,
    converged: np.ndarray,
) -> None:
    """For each row of sample weights, the lasso at λ = σ·quantile/√n, with σ² its own mean squared residual.

    ``scales`` brings the first guesses at σ and takes the answers, which are never below ``floor``.
    """
    data = Data(*(head + tail))
    p, n = data.features.shape
    lasso, ridge, cuts = np.empty(p), np.empty(p), np.empty(n)
    for i in range(n):
        cuts[i] = np.inf
    for row in range(subsets.shape[0]):
        weights = subsets[row]
        mass = 0.0
        for i in range(n):
            mass += weights[i]
        screen = open_screen(data)
        active = open_set(data, weights, start, np.int64(1))
        variance, last_variance, last_found = max(scales[row], floor) ** 2, -1.0, 0.0
        converged[row] = False
        for _ in range(200):
            threshold = quantile * np.sqrt(variance * mass)
            for j in range(p):
                lasso[j] = threshold * data.scales[j] if data.scales[j] > 0.0 else np.inf
                ridge[j] = mass * _TIE_BREAK * data.scales[j] ** 2
            active, solved = minimise(active, data, screen, lasso, ridge, cuts, 0.0, max_iterations)
            found = 0.0
            for i in range(n):
                found += weights[i] * active.residual[i] ** 2 / mass
            found = max(found, floor**2)
            if not solved or abs(found - variance) <= precision * variance:
                converged[row] = solved
                break
            # For one active set the mean squared residual is linear in σ², so a secant finds σ².
            rate = (found - last_found) / (variance - last_variance) if last_variance > 0.0 else 0.0
            last_variance, last_found = variance, found
            variance += (found - variance) / (1 - min(max(rate, 0.0), 0.8))
            variance = max(variance, found / 2, floor**2)
        scales[row] = np.sqrt(variance)
        _record(active, coefficients[row], residuals[row])


@kernel
def solve_m_scales(residuals: np.ndarray, breakdown: float, tuning: float, scales: np.ndarray) -> None:
    """For each row, the s at which the bisquare ρ(r / (tuning·s)) averages ``breakdown``, or else 0."""
    n = residuals.shape[1]
    for row in range(residuals.shape[0]):
        scale = 0.0
        for i in range(n):
            scale += abs(residuals[row, i]) / n
        low, high = 0.0, np.inf
        for _ in range(100):
            if scale < 1e-14:
                scale = 0.0
                break
            inverse = 1 / (tuning * scale) ** 2
            excess, slope = 1 - breakdown, 0.0
            for i in range(n):
                rest = 1 - residuals[row, i] ** 2 * inverse
                rest = rest if rest > 0.0 else 0.0
                excess -= rest**3 / n
                slope += 6 * rest**2 * (1 - rest) / n
            if abs(excess) < 1e-12:
                break
            low, high = (scale, high) if excess > 0.0 else (low, scale)
            # Newton's method in log s, kept inside the bracket.
            scale *= np.exp(min(max(excess / (slope + 1e-300), -1.0), 1.0))
            if not low < scale < high:
                scale = (low + high) / 2
        scales[row] = scale
