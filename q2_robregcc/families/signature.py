"""A signature: the strongest features early on an elastic net's path, refitted by ridge under the zero sums.

A family offers its loss and the weights that its full fit ended with, so the signature resists the same
samples. Every step is solved for all samples and without each fold, so held-out values count the selection.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from q2_robregcc.families.tuning import Objective, held_out
from q2_robregcc.solver import limits
from q2_robregcc.solver.design import Design
from q2_robregcc.solver.proximal import Loss, Solution


@dataclass(frozen=True)
class Constants:
    """benchmarks.signatures"""

    mixing: float = 0.5  # the lasso's share of the penalty that selects
    ratio: float = 0.8  # each λ is this share of the one before,
    steps: int = 25  # for at most so many steps
    path_tolerance: float = 2e-3  # the proximal gradient's length at which a step is taken as optimal
    ridges: tuple[float, float, int] = (10, 0.001, 9)  # a geometric series, × the chosen features' variance
    ridge_tolerance: float = 1e-5  # the largest slope that is left, in whitened coordinates
    overshoot: int = 2  # × the size: the strongest are taken once so many have entered


CONSTANTS = Constants()


@dataclass(frozen=True, eq=False)
class Signature:
    coefficients: np.ndarray  # predictors × the design's columns
    held_out: np.ndarray  # predictors × samples
    held_out_scores: np.ndarray  # the features' part of that
    converged: bool


def signatures(design: Design, objective: Objective, sizes: Sequence[int]) -> list[Signature]:
    """One path serves all sizes, and none depends on which others are asked for."""
    if not sizes:
        return []
    null = objective.null(design, CONSTANTS.path_tolerance / 100)
    steps, counts, evidence = [], [], objective.evidence(design, null)
    for solution in _path(design, objective, null, evidence):
        steps.append(solution)
        counts.append(design.by_taxon(solution.coefficients).any(axis=1).sum(axis=1))
        if np.max(counts, axis=0).min() >= CONSTANTS.overshoot * max(sizes):
            break
    found = []
    for size in sizes:
        reached = np.minimum(counts, CONSTANTS.overshoot * size).argmax(axis=0)
        supports = [
            design.strongest(steps[step].coefficients[fit, :, : design.p], size)
            for fit, step in enumerate(reached)
        ]
        signature = _refit(design, objective, supports, null.coefficients[..., design.p :], evidence)
        found.append(replace(signature, converged=signature.converged and steps[reached[0]].converged))
    return found


def _path(
    design: Design, objective: Objective, solution: Solution, evidence: np.ndarray | None
) -> Iterator[Solution]:
    """From the ``solution`` without features down."""
    solver = objective.solver(design, design.features, evidence)
    loss, tolerance = objective.loss, CONSTANTS.path_tolerance
    yield solution
    for lasso in solver.highest_lasso(loss, solution) * CONSTANTS.ratio ** np.arange(1, CONSTANTS.steps):
        yield (solution := solver.solve(loss, lasso, lasso * (1 / CONSTANTS.mixing - 1), solution, tolerance))


def _refit(
    design: Design,
    objective: Objective,
    supports: list[list[int]],
    null: np.ndarray,
    evidence: np.ndarray | None,
) -> Signature:
    """Weaken the ridge while the held-out loss falls. ``null`` has each fit's unpenalised coefficients."""
    training, width = objective.training, max(map(len, supports))
    loss, shares = objective.loss, training / training.sum(axis=1, keepdims=True)
    # Features that are centred within their zero sums get ridge coefficients that sum to zero. Their
    # principal axes make the problem round.
    axes, variances = np.zeros((len(supports), width, width)), np.zeros((len(supports), width))
    columns = np.zeros((len(supports), width + design.q, design.n))
    columns[:, width:] = design.free
    for fit, support in enumerate(supports):
        groups, k = design.groups[support], len(support)
        together = (groups == groups[:, None]) & (groups >= 0)
        centring = np.eye(k) - together / np.maximum(together.sum(axis=1), 1)
        centring *= 1.0 if evidence is None else evidence[fit, support]
        features = centring @ design.features[support]
        variances[fit, :k], vectors = np.linalg.eigh(features * shares[fit] @ features.T)
        axes[fit, :k, :k], columns[fit, :k] = vectors.T @ centring, vectors.T @ features

    values = np.concatenate([np.zeros((*null.shape[:2], width)), null], axis=2)
    best, least, converged = values, np.inf, True
    for ridge in np.geomspace(*CONSTANTS.ridges) * max(variances.sum() / max(variances.size, 1), 1e-12):
        penalties = np.r_[np.full(width, ridge), np.zeros(design.q)]
        curvatures = np.c_[variances, np.ones((len(supports), design.q))] + penalties
        values, solved = _ridge(loss, columns, penalties, curvatures[:, None] ** -0.5, values)
        if (found := objective.held_out_loss(values @ columns)) >= least:
            break
        best, least, converged = values, found, solved

    coefficients = np.zeros((objective.predictors, design.p + design.q))
    coefficients[:, supports[0]] = (best[0, :, :width] @ axes[0])[:, : len(supports[0])]
    coefficients[:, design.p :] = best[0, :, width:]
    scores = best[..., :width] @ columns[:, :width]
    linear, scores = (held_out(each, objective.folds) for each in (best @ columns, scores))
    return Signature(coefficients, linear, scores, converged)


def _ridge(
    loss: Loss, columns: np.ndarray, penalties: np.ndarray, units: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, bool]:
    """All fits at once, each on its own columns, in ``units`` that even out the curvature."""

    def value_and_slopes(flat: np.ndarray) -> tuple[float, np.ndarray]:
        values = flat.reshape(start.shape) * units
        predictor = values @ columns
        slopes = loss.gradient(predictor) @ columns.swapaxes(1, 2) + penalties * values
        return loss.value(predictor).sum() + (penalties * values**2).sum() / 2, (slopes * units).ravel()

    options = {"gtol": CONSTANTS.ridge_tolerance, "ftol": 0, "maxiter": limits.MAX_ITERATIONS}
    result = minimize(value_and_slopes, (start / units).ravel(), jac=True, method="L-BFGS-B", options=options)
    return result.x.reshape(start.shape) * units, bool(np.abs(result.jac).max() <= CONSTANTS.ridge_tolerance)
