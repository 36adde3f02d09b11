"""The paper's penalties: their weights, and where each one's path starts and ends.

On δ = (γ, standardised b), with κ = √log(en) for γ and √log(ep) for b, and factors f = κ·weight:

    elastic net, adaptive    αλ Σ f|δ| + (1 − α)λ‖δ‖²/2
    hard-ridge               α²λ² Σ f²·[δ ≠ 0]/2 + (1 − α)λ‖δ‖²/2
    non-robust               λ Σ |b|, and no γ
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from q2_robregcc.families.numeric.constants import PUBLISHED
from q2_robregcc.families.numeric.path import PathPlan
from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.families.numeric.published.initial import InitialEstimate, scaled_lasso
from q2_robregcc.families.numeric.scale import m_scale
from q2_robregcc.families.numeric.sparse_fit import sparse_fit
from q2_robregcc.solver.design import Penalty

_SOUND = 2.5  # M-scales: the usual cut of a reweighting step (Rousseeuw and Leroy)


def _factors(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    return np.full(problem.p, np.sqrt(1 + np.log(problem.p))), np.full(
        problem.n, np.sqrt(1 + np.log(problem.n))
    )


def elastic_net(problem: Problem, mixing: float, initial: InitialEstimate) -> PathPlan:
    features, samples = _factors(problem)
    lowest = PUBLISHED.noise * initial.scale / (np.sqrt(problem.n) * mixing * samples[0])
    return PathPlan(Penalty(mixing, features), samples, problem.null_fit(), lowest)


def hard_ridge(problem: Problem, mixing: float, initial: InitialEstimate) -> PathPlan:
    features, samples = _factors(problem)
    lowest = 2 * PUBLISHED.noise * initial.scale / (np.sqrt(problem.n) * mixing * samples[0])
    # The lasso's shrinkage hides leveraged outliers, so a pruned least-squares fit says who is sound. It is
    # no start: hard thresholding hardly ever admits a feature, so weak ones would be lost for good.
    errors = problem.residuals(sparse_fit(problem, initial.clean, initial.fit.coefficients))
    sound = np.abs(errors) <= _SOUND * m_scale(errors[None], problem.untied)[0]
    start = scaled_lasso(problem, sound, initial.fit).coefficients
    return PathPlan(Penalty(mixing, features), samples, start, lowest, k0=1 + _largest_eigenvalue(problem))


def _largest_eigenvalue(problem: Problem) -> float:
    """Of the features' correlation matrix, approached from below by power iteration."""
    features, scales = problem.design.features, problem.design.scales
    inverse = np.divide(1, problem.n * scales**2, out=np.zeros(problem.p), where=scales > 0)
    vector = problem.outcome
    for _ in range(8):
        vector = ((features @ vector) * inverse) @ features / max(float(np.linalg.norm(vector)), 1e-300)
    return float(np.linalg.norm(vector))


def adaptive(problem: Problem, mixing: float, initial: InitialEstimate) -> PathPlan:
    """Weights are reciprocals of a ridge fit on the clean samples: a sparse fit would lock features out."""
    features, samples = _factors(problem)
    # A quarter of the ridge that would predict best under a normal prior. Shrinking the features while the
    # shifts stay whole would hold the features back on the path.
    total = np.var(problem.residuals(problem.null_fit())[initial.clean])
    noise = np.clip(initial.scale**2 / max(total, 1e-300), 0.05, 0.5)
    ridge = ridge_fit(problem, initial.clean, problem.p * noise / (1 - noise) / 4)
    residuals = initial.errors
    shifts = np.maximum(np.abs(residuals) - initial.tolerance, 0.0) / np.sqrt(problem.n)
    lowest = (PUBLISHED.noise * initial.scale) ** 2 / (problem.n * mixing * samples[0])
    with np.errstate(divide="ignore"):
        features = features / (np.abs(ridge[: problem.p]) * problem.design.scales)
        return PathPlan(Penalty(mixing, features), samples / shifts, problem.null_fit(), lowest)


def lasso(problem: Problem, scale: float) -> PathPlan:
    """No mean shift. ``scale`` is a guess at the noise level."""
    lowest = PUBLISHED.noise * scale / np.sqrt(problem.n)
    return PathPlan(Penalty(1.0, np.ones(problem.p)), np.full(problem.n, np.inf), problem.null_fit(), lowest)


ROBUST_PENALTIES: dict[str, Callable[[Problem, float, InitialEstimate], PathPlan]] = {
    "adaptive": adaptive,
    "hard-ridge": hard_ridge,
    "elastic-net": elastic_net,
}


_FEW = 200  # features, up to which a direct solution is the quicker


def ridge_fit(problem: Problem, subset: np.ndarray, penalty: float) -> np.ndarray:
    """Minimise ‖y − Zb − Na‖² + penalty·Σ (sⱼbⱼ)² on a subset, under the zero sums.

    A large or wide design is solved by iteration, so that neither an n × n nor a p × p matrix is formed.
    """
    data = problem.data
    inverse = np.divide(1, data.scales, out=np.zeros(problem.p), where=data.scales > 0)
    codes = data.groups + 1
    normal = inverse * (codes > 0)
    lengths = np.maximum(np.bincount(codes, normal**2), 1e-300)
    free = (data.free * subset).T
    regress = np.linalg.pinv(free, rcond=1e-8)

    def feasible(standardised: np.ndarray) -> np.ndarray:
        return standardised - normal * (np.bincount(codes, normal * standardised) / lengths)[codes]

    def unexplained(values: np.ndarray) -> np.ndarray:
        if data.interrupt[0]:
            raise KeyboardInterrupt
        return values * subset - free @ (regress @ values)

    target = unexplained(data.outcome)
    if problem.p <= min(_FEW, problem.n):
        directions = normal * (codes == np.unique(codes)[:, None]) / np.sqrt(lengths[codes])
        rows = data.features * inverse[:, None] * subset
        rows -= directions.T @ (directions @ rows)
        rows -= (rows @ regress.T) @ free.T
        solution = np.linalg.solve(rows @ rows.T + penalty * np.eye(problem.p), rows @ target)
    else:
        design = LinearOperator(
            (problem.n, problem.p),
            matvec=lambda standardised: unexplained((feasible(standardised) * inverse) @ data.features),
            rmatvec=lambda values: feasible(inverse * (data.features @ unexplained(values))),
            dtype=float,
        )
        solution = lsqr(design, target, damp=np.sqrt(penalty), atol=1e-10, btol=1e-10)[0]
    coefficients = solution * inverse
    return np.r_[coefficients, regress @ (data.outcome - coefficients @ data.features)]
