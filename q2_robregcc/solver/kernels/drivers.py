"""The kernels that Python calls: whole paths and scaled lassos, so that threads seldom meet at the GIL.

``head`` and ``tail`` are ``Data.halves``. Each fills the arrays that it is given. A sample of weight zero
is held out: it has residuals but no say.
"""

import numpy as np

from q2_robregcc.solver.kernels.active_set import ActiveSet, Data, open_set, write_coefficients
from q2_robregcc.solver.kernels.convex import minimise
from q2_robregcc.solver.kernels.entry import open_screen
from q2_robregcc.solver.kernels.hard import settle
from q2_robregcc.solver.kernels.jit import compact, kernel, leaf

_TIE_BREAK = 1e-7  # A ridge too small to matter, but for sharing a lasso coefficient among equal columns.


@leaf
def _record(active: ActiveSet, coefficients: np.ndarray, residuals: np.ndarray) -> None:
    write_coefficients(active, coefficients)
    for i in range(residuals.size):
        residuals[i] = active.residual[i]


@leaf
def _set_penalties(
    scales: np.ndarray,
    factors: np.ndarray,
    threshold: float,
    strength: float,
    lasso: np.ndarray,
    ridge: np.ndarray,
) -> None:
    for j in range(scales.size):
        lasso[j] = threshold * factors[j] * scales[j] if scales[j] > 0.0 else np.inf
        ridge[j] = strength * scales[j] * scales[j]


@leaf
def _squares(residuals: np.ndarray, weights: np.ndarray) -> float:
    total = 0.0
    for i in range(residuals.size):
        total += weights[i] * residuals[i] * residuals[i]
    return total


@kernel
def solve_paths(
    head: tuple,
    tail: tuple,
    subsets: np.ndarray,
    start: np.ndarray,
    factors: tuple,
    schedule: np.ndarray,
    limits: np.ndarray,
    scaling: tuple,
    found: tuple,
) -> int:
    """For each row of sample weights, solve for each row of ``schedule`` (see ``PathPlan.schedule``).

    One kernel serves the paths and the scaled lassos, since each kernel compiles the solver anew. Each step
    starts from the one before. Returns the number of solutions.

    factors
        On the features' thresholds, and on the samples' cuts.
    limits
        The most iterations for a step, the least steps, and the number of features and of shifted samples
        at which the path ends.
    scaling
        Guesses at σ, its floor, and its precision. With a guess for each subset, the threshold is multiplied
        by σ/√n, with σ² the fit's own mean squared residual, and the answers replace the guesses.
    found
        The coefficients, the residuals and whether it converged, with a row per solution.
    """
    compact()
    data = Data(*(head + tail))
    (feature_factors, sample_factors), (scales, floor, precision) = factors, scaling
    coefficients, residuals, converged = found
    p, n = data.features.shape
    lasso, ridge, cuts = np.empty(p), np.empty(p), np.empty(n)
    sides, done, scaled = np.int64(1), 0, scales.size > 0
    for step in range(len(schedule)):
        sides = np.int64(2) if schedule[step, 3] > 0.0 else sides
    for row in range(len(subsets)):
        weights, mass = subsets[row], 0.0
        for i in range(n):
            mass += weights[i]
        screen, active = open_screen(data), open_set(data, weights, start, sides)
        variance = max(scales[row], floor) ** 2 if scaled else 1.0
        for step in range(len(schedule)):
            for i in range(n):
                cuts[i] = schedule[step, 2] * sample_factors[i]
            strength = mass * (schedule[step, 1] if schedule[step, 1] > 0.0 else _TIE_BREAK)
            last_variance, last_square = -1.0, 0.0
            converged[done] = False
            for _ in range(200):
                threshold = schedule[step, 0] * (np.sqrt(variance * mass) if scaled else mass)
                _set_penalties(data.scales, feature_factors, threshold, strength, lasso, ridge)
                active, solved = minimise(
                    active, data, screen, lasso, ridge, cuts, schedule[step, 3], limits[0]
                )
                square = max(_squares(active.residual, weights) / mass, floor * floor)
                if not scaled or not solved or abs(square - variance) <= precision * variance:
                    converged[done] = solved
                    break
                # For one active set the mean squared residual is linear in σ², so a secant finds σ².
                rate = (square - last_square) / (variance - last_variance) if last_variance > 0.0 else 0.0
                last_variance, last_square = variance, square
                variance += (square - variance) / (1 - min(max(rate, 0.0), 0.8))
                variance = max(variance, max(square / 2, floor * floor))
            _record(active, coefficients[done], residuals[done])
            done += 1
            shifted, size = 0, active.size[0] - data.free.shape[0]
            for i in range(n):
                shifted += active.weights[1, i] > 0.0
            if step + 1 >= limits[1] and (size >= limits[2] or shifted >= limits[3]):
                break
        if scaled:
            scales[row] = np.sqrt(variance)
    return done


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
    compact()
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
