"""The penalties. Each knows its weights, its threshold on the shifts, and where its path starts and ends.

On δ = (γ, standardised b), with κ = √log(en) for γ and √log(ep) for b, and factors f = κ·weight:

    elastic net, adaptive    αλ Σ f|δ| + (1 − α)λ‖δ‖²/2
    hard-ridge               α²λ² Σ f²·[δ ≠ 0]/2 + (1 − α)λ‖δ‖²/2
    non-robust               λ Σ |b|, and no γ
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from q2_robregcc.solver.initial import InitialEstimate
from q2_robregcc.solver.problem import Problem
from q2_robregcc.solver.ridge import ridge_fit
from q2_robregcc.solver.sparse_fit import sparse_fit

_NOISE = 0.3  # A path may go on until a residual of this many noise SDs would be shifted.


@dataclass(frozen=True, eq=False)
class Penalty:
    mixing: float
    feature_factors: np.ndarray
    sample_factors: np.ndarray  # infinite for a sample that is never shifted
    start: np.ndarray  # coefficients
    lowest: float  # the λ past which only noise is left to fit
    k0: float = 0.0  # for a hard penalty only: the paper's step constant, or somewhat less
    huber: float | None = None  # a cut for the shifts that stays put, with no ridge on them: Huber's loss

    @property
    def hard(self) -> bool:
        return self.k0 > 0

    def schedule(self, penalties: np.ndarray, n: float) -> np.ndarray:
        """A row per λ: the features' threshold (before their factors) and ridge, then the shifts'."""
        level, ridge = self.mixing, 1 - self.mixing
        if self.huber is None:
            return penalties[:, None] * [level, ridge, np.sqrt(n) * level, ridge]
        return penalties[:, None] * [level, ridge, 0.0, 0.0] + [0.0, 0.0, self.huber, 0.0]

    def shifts(self, residuals: np.ndarray, penalties: np.ndarray, n: float) -> np.ndarray:
        """√n·γ, given a row of residuals for each λ and the number of samples in the fit."""
        schedule = self.schedule(penalties, n)
        cuts, shrinkage = schedule[:, 2:3] * self.sample_factors, 1 + schedule[:, 3:]
        if self.hard:
            return np.where(np.abs(residuals) > cuts * np.sqrt(shrinkage), residuals / shrinkage, 0.0)
        return (residuals - np.clip(residuals, -cuts, cuts)) / shrinkage

    def highest(self, problem: Problem, residuals: np.ndarray, n: int) -> float:
        """λmax: the least λ at which no feature or shift pays its way, given the empty model's residuals."""
        data = problem.data
        usable = (data.scales > 0) & np.isfinite(self.feature_factors)
        pulls = (data.features @ residuals)[usable] / n
        level = _entry_level(pulls, data.scales[usable] * self.feature_factors[usable], data.groups[usable])
        if self.huber is None:
            level = max(level, np.max(np.abs(residuals) / self.sample_factors) / np.sqrt(n))
        return max(float(level), 1e-12) / self.mixing * (1 + 1e-9)


def _entry_level(pulls: np.ndarray, costs: np.ndarray, groups: np.ndarray) -> float:
    """The least level at which each group has a multiplier μ with every |pull − μ| ≤ level·cost.

    That is the largest (pullᵢ − pullⱼ) / (costᵢ + costⱼ) within a group. Dinkelbach's iteration finds it
    without forming the pairs.
    """
    level = float(np.max(np.abs(pulls[groups < 0]) / costs[groups < 0], initial=0.0))
    order = np.argsort(groups, kind="stable")[np.count_nonzero(groups < 0) :]
    for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        pull, cost = pulls[members], costs[members]
        while members.size:
            high, low = np.argmax(pull - level * cost), np.argmin(pull + level * cost)
            needed = (pull[high] - pull[low]) / (cost[high] + cost[low])
            if needed <= level:
                break
            level = float(needed)
    return level


def _factors(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    return np.full(problem.p, np.sqrt(1 + np.log(problem.p))), np.full(
        problem.n, np.sqrt(1 + np.log(problem.n))
    )


def elastic_net(problem: Problem, mixing: float, initial: InitialEstimate) -> Penalty:
    features, samples = _factors(problem)
    lowest = _NOISE * initial.scale / (np.sqrt(problem.n) * mixing * samples[0])
    return Penalty(mixing, features, samples, problem.null_fit(), lowest)


def hard_ridge(problem: Problem, mixing: float, initial: InitialEstimate) -> Penalty:
    features, samples = _factors(problem)
    lowest = 2 * _NOISE * initial.scale / (np.sqrt(problem.n) * mixing * samples[0])
    # The first shifts are read off the start's residuals, so it must be free of the lasso's shrinkage.
    start = sparse_fit(problem, initial.clean, initial.fit.coefficients)
    return Penalty(mixing, features, samples, start, lowest, k0=1 + _largest_eigenvalue(problem))


def _largest_eigenvalue(problem: Problem) -> float:
    """Of the features' correlation matrix, approached from below by power iteration."""
    features, scales = problem.data.features, problem.data.scales
    inverse = np.divide(1, problem.n * scales**2, out=np.zeros(problem.p), where=scales > 0)
    vector = problem.data.outcome
    for _ in range(8):
        vector = ((features @ vector) * inverse) @ features / max(float(np.linalg.norm(vector)), 1e-300)
    return float(np.linalg.norm(vector))


def adaptive(problem: Problem, mixing: float, initial: InitialEstimate) -> Penalty:
    """Weights are reciprocals of a ridge fit on the clean samples: a sparse fit would lock features out."""
    features, samples = _factors(problem)
    # A quarter of the ridge that would predict best under a normal prior. Shrinking the features while the
    # shifts stay whole would hold the features back on the path.
    total = np.var(problem.residuals(problem.null_fit())[initial.clean])
    noise = np.clip(initial.scale**2 / max(total, 1e-300), 0.05, 0.5)
    ridge = ridge_fit(problem, initial.clean, problem.p * noise / (1 - noise) / 4)
    residuals = initial.errors
    shifts = np.maximum(np.abs(residuals) - initial.tolerance, 0.0) / np.sqrt(problem.n)
    lowest = (_NOISE * initial.scale) ** 2 / (problem.n * mixing * samples[0])
    with np.errstate(divide="ignore"):
        features = features / (np.abs(ridge[: problem.p]) * problem.data.scales)
        return Penalty(mixing, features, samples / shifts, problem.null_fit(), lowest)


def lasso(problem: Problem, scale: float) -> Penalty:
    """No mean shift. ``scale`` is a guess at the noise level."""
    lowest = _NOISE * scale / np.sqrt(problem.n)
    return Penalty(1.0, np.ones(problem.p), np.full(problem.n, np.inf), problem.null_fit(), lowest)


ROBUST_PENALTIES: dict[str, Callable[[Problem, float, InitialEstimate], Penalty]] = {
    "adaptive": adaptive,
    "hard-ridge": hard_ridge,
    "elastic-net": elastic_net,
}
