"""The log-ratios and covariates as the solver sees them, their penalty, and the way back to users' units."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from q2_robregcc.arrays import equal_rows
from q2_robregcc.solver.kernels.active_set import Data

_CONSTANT = 1e-9  # A log-ratio that varies less than this is rounding error.
_FEW_GROUPS = 16  # For so few, building a sparse matrix takes longer than multiplying a dense one.
_BLOCK = 1 << 20  # Entries handled at a time, so that no second copy of the design is made.


@dataclass(frozen=True, eq=False)
class Design:
    """The linear predictor Zb + Na, with each group of b summing to zero. It knows no outcome.

    The features are centred but not divided by their scales: the penalties carry those instead. That is
    the paper's standardised problem, with the constraint left a plain sum. A coefficient vector has the p
    features' entries, then the q unpenalised ones.
    """

    features: np.ndarray  # p × n, centred over the samples and within each group
    scales: np.ndarray  # what a penalty multiplies each coefficient by; 0 for a constant feature
    groups: np.ndarray  # each feature's zero sum; −1 for none
    free: np.ndarray  # q × n: the intercept, then orthonormal covariates
    columns: np.ndarray  # where each feature is in the user's table
    feature_means: np.ndarray
    covariate_means: np.ndarray
    covariate_map: np.ndarray  # from the orthonormal covariates' coefficients to the given ones'
    interrupt: np.ndarray = field(default_factory=lambda: np.zeros(1, bool))  # When set, kernels give up.

    @property
    def n(self) -> int:
        return self.free.shape[1]

    @property
    def p(self) -> int:
        return self.scales.size

    @property
    def q(self) -> int:
        return len(self.free)

    @property
    def taxa(self) -> np.ndarray:
        """Where the taxa are in the user's table. Here each feature is a taxon; a subclass's have several."""
        return self.columns

    @property
    def owners(self) -> np.ndarray:
        """Each feature's place among the ``taxa``."""
        return np.arange(self.p)

    def by_taxon(self, coefficients: np.ndarray) -> np.ndarray:
        """Along the last axis, the one coefficient that is reported for each taxon."""
        return coefficients[..., : self.p]

    def sizes(self, coefficients: np.ndarray) -> np.ndarray:
        """Along the last axis, the SD of each taxon's part of the linear predictor."""
        return np.abs(coefficients[..., : self.p]) * self.scales

    def prior_scales(self, scores: np.ndarray) -> np.ndarray | None:
        """Fits × features, from the empty models' gradients. None if all features are penalised alike."""
        return None

    def strongest(self, coefficients: np.ndarray, size: int) -> list[int]:
        """The features that count most. The first of a zero sum brings the one that opposes it most."""
        effects, groups = coefficients * self.scales, self.groups
        ranked = self.leading(np.linalg.norm(coefficients, axis=0), self.p)
        chosen: list[int] = []
        for feature in ranked:
            wanted = [] if feature in chosen else [feature]
            if groups[feature] >= 0 and groups[feature] not in groups[chosen]:
                others = ranked[(groups[ranked] == groups[feature]) & (ranked != feature)]
                wanted = (
                    [feature, others[(effects[:, feature] @ effects[:, others]).argmin()]]
                    if others.size
                    else []
                )
            if len(chosen) + len(wanted) <= size:
                chosen += wanted
            if len(chosen) == size:
                break
        return chosen

    def for_kernels(self, response: np.ndarray) -> Data:
        groups = int(self.groups.max()) + 1
        return Data(self.features, self.scales, self.groups, groups, self.free, response, self.interrupt)

    def with_one_scale(self) -> "Design":
        """Log-ratios already share a unit. Standardising them promotes rare taxa, which predicts worse."""
        usable = self.scales > 0
        return replace(self, scales=usable * (self.scales.sum() / max(usable.sum(), 1)))

    @cached_property
    def remoteness(self) -> np.ndarray:
        """Each composition's mean squared standardised distance from the average one."""
        features, scales = self.features, self.scales
        inverse = np.divide(1, scales**2, out=np.zeros(self.p), where=scales > 0)
        return np.einsum("ji,ji,j->i", features, features, inverse) / self.p

    @cached_property
    def twins(self) -> list[np.ndarray]:
        """The sets of features, each within one group, that no model can tell apart."""
        return equal_rows(self.features, self.groups)

    def linear_predictor(self, coefficients: np.ndarray) -> np.ndarray:
        (active,) = coefficients[: self.p].nonzero()
        return coefficients[active] @ self.features[active] + coefficients[self.p :] @ self.free

    def leading(self, coefficients: np.ndarray, count: int) -> np.ndarray:
        """The selected features with the largest standardised coefficients, at most ``count`` of them."""
        (support,) = coefficients[: self.p].nonzero()
        sizes = np.abs(coefficients[support]) * self.scales[support]
        return support[(-sizes).argsort(kind="stable")[: max(count, 0)]]

    def contrasts(self, support: np.ndarray) -> np.ndarray:
        """Columns that span a support under the zero sums: unpenalised ones, then log-ratios. n × k."""
        if not support.size:
            return self.free.T
        columns, groups = self.features[support], self.groups[support]
        _, first, codes = np.unique(groups, return_index=True, return_inverse=True)
        anchors = first[codes]
        ratios = columns - (groups >= 0)[:, None] * columns[anchors]
        moving = (groups < 0) | (anchors != np.arange(support.size))
        return np.vstack([self.free, ratios[moving]]).T

    def in_original_units(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The features' coefficients, the covariates', and the intercept."""
        features, covariates = coefficients[: self.p], self.covariate_map @ coefficients[self.p + 1 :]
        offset = features @ self.feature_means + covariates @ self.covariate_means
        return features, covariates, float(coefficients[self.p] - offset)


def _group_means(features: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """A row per group: the mean of its features. A last row of zeros serves group −1."""
    members = np.flatnonzero(groups >= 0)
    counts = np.bincount(groups[members])
    entries, shape = (1 / counts[groups[members]], (groups[members], members)), (counts.size + 1, groups.size)
    if counts.size > _FEW_GROUPS:
        return sparse.csr_matrix(entries, shape=shape) @ features
    averager = np.zeros(shape)
    averager[entries[1]] = entries[0]
    return averager @ features


def make_design(
    log_proportions: np.ndarray,
    groups: np.ndarray,
    covariates: np.ndarray | None = None,
    columns: np.ndarray | None = None,
    centred: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Design:
    """A Fortran-ordered ``log_proportions`` (n × p) is overwritten, to save its memory.

    ``centred`` centres columns of samples within their strata, if they have any.
    """
    features = np.ascontiguousarray(log_proportions.T, dtype=float)
    groups = np.array(groups, dtype=np.int64)
    p, n = features.shape
    means = features.mean(axis=1)
    features -= means[:, None]
    centres = _group_means(features, groups)
    rows = max(1, _BLOCK // n)
    for first in range(0, p, rows):
        features[first : first + rows] -= centres[groups[first : first + rows]]
        if centred is not None:
            features[first : first + rows] = centred(features[first : first + rows].T).T
    scales = np.sqrt(np.einsum("ji,ji->j", features, features) / n)
    scales[scales < _CONSTANT] = 0.0

    covariates = np.empty((n, 0)) if covariates is None else covariates
    basis, covariate_map = _orthonormal(covariates - covariates.mean(axis=0))
    free = np.ascontiguousarray(np.vstack([np.ones(n), basis.T]))
    return Design(
        features=features,
        scales=scales,
        groups=groups,
        free=free,
        columns=np.arange(p) if columns is None else columns,
        feature_means=means,
        covariate_means=covariates.mean(axis=0),
        covariate_map=covariate_map,
    )


def _orthonormal(centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Uncorrelated unit-variance columns with the same span, and the matrix that makes them."""
    n, m = centred.shape
    if m == 0:
        return centred, np.empty((0, 0))
    spread = np.where(np.ptp(centred, axis=0) > 0, centred.std(axis=0), np.inf)
    left, singular, right = np.linalg.svd(centred / spread / np.sqrt(n), full_matrices=False)
    kept = singular > 1e-8
    return left[:, kept] * np.sqrt(n), right[kept].T / singular[kept] / spread[:, None]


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
