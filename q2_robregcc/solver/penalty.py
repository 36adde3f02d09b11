"""The elastic-net penalty on the features."""

from dataclasses import dataclass

import numpy as np

from q2_robregcc.solver.design import Design


@dataclass(frozen=True, eq=False)
class Penalty:
    """P(b) = α Σ fⱼ|sⱼbⱼ| + (1 − α) Σ (sⱼbⱼ)²/2, for mixing α, factors f and the design's scales s.

    A feature with an infinite factor never enters.
    """

    mixing: float
    factors: np.ndarray

    def highest(self, design: Design, slope: np.ndarray, samples: float = 1.0) -> float:
        """λmax: the least λ at which no feature enters.

        ``slope / samples`` is the loss's gradient in the linear predictor at the empty model, of either sign.
        """
        usable = (design.scales > 0) & np.isfinite(self.factors)
        pulls = (design.features @ slope)[usable] / samples
        costs = design.scales[usable] * self.factors[usable]
        return max(_entry_threshold(pulls, costs, design.groups[usable]), 1e-12) / self.mixing * (1 + 1e-9)


def _entry_threshold(pulls: np.ndarray, costs: np.ndarray, groups: np.ndarray) -> float:
    """The least t at which each group has a multiplier μ with every |pull − μ| ≤ t·cost.

    That is the largest (pullᵢ − pullⱼ) / (costᵢ + costⱼ) within a group. Dinkelbach's iteration finds it
    without forming the pairs.
    """
    threshold = float(np.max(np.abs(pulls[groups < 0]) / costs[groups < 0], initial=0.0))
    order = np.argsort(groups, kind="stable")[np.count_nonzero(groups < 0) :]
    for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        pull, cost = pulls[members], costs[members]
        while members.size:
            high, low = np.argmax(pull - threshold * cost), np.argmin(pull + threshold * cost)
            needed = (pull[high] - pull[low]) / (cost[high] + cost[low])
            if needed <= threshold:
                break
            threshold = float(needed)
    return threshold
