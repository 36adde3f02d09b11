"""The standardised problem, and the way back to the user's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from q2_robregcc.solver.kernels.face import Data

_CONSTANT = 1e-9  # A log-ratio that varies less than this is rounding error.
_TIED_SHARE = 0.2
_BLOCK = 1 << 20  # Entries handled at a time, so that no second copy of the design is made.


@dataclass(frozen=True, eq=False)
class Problem:
    """y = Zb + Na + γ + ε with the outcome standardised and each group of b summing to zero.

    The features are centred but not divided by their scales: the penalties carry those instead. That is
    the paper's standardised problem, with the constraint left a plain sum. A coefficient vector has the p
    features' entries, then the q unpenalised ones.
    """

    data: Data
    feature_means: np.ndarray
    group_centres: np.ndarray  # groups × n, and a last row of zeros for group −1
    covariate_means: np.ndarray
    covariate_map: np.ndarray  # from the orthonormal covariates' coefficients to the given ones'
    outcome_centre: float
    outcome_scale: float

    @property
    def n(self) -> int:
        return self.data.outcome.size

    @property
    def p(self) -> int:
        return self.data.scales.size

    @property
    def q(self) -> int:
        return len(self.data.free)

    @cached_property
    def untied(self) -> np.ndarray | None:
        """The samples off the commonest outcome, if so many share it that a robust scale could collapse."""
        _, codes, counts = np.unique(self.data.outcome, return_inverse=True, return_counts=True)
        return codes != counts.argmax() if counts.max() > max(2, _TIED_SHARE * self.n) else None

    @cached_property
    def remoteness(self) -> np.ndarray:
        """Each composition's mean squared standardised distance from the average one."""
        features, scales = self.data.features, self.data.scales
        inverse = np.divide(1, scales**2, out=np.zeros(self.p), where=scales > 0)
        return np.einsum("ji,ji,j->i", features, features, inverse) / self.p

    @cached_property
    def twins(self) -> list[np.ndarray]:
        """The sets of features, each within one group, that no model can tell apart."""
        features, groups = self.data.features, self.data.groups
        keys = features @ np.sin(np.arange(self.n))  # Equal columns have equal weighted sums.
        order = np.lexsort((keys, groups))
        same = (np.abs(np.diff(keys[order])) < _CONSTANT) & (np.diff(groups[order]) == 0)
        for k in np.flatnonzero(same):
            same[k] = np.allclose(features[order[k]], features[order[k + 1]], rtol=0, atol=_CONSTANT)
        return (
            [run for run in np.split(order, np.flatnonzero(~same) + 1) if run.size > 1] if same.any() else []
        )

    def log_proportions(self, features: np.ndarray) -> np.ndarray:
        """Some features' rows as they were before centring."""
        centres = self.group_centres[self.data.groups[features]]
        return self.data.features[features] + centres + self.feature_means[features, None]

    def residuals(self, coefficients: np.ndarray) -> np.ndarray:
        active = np.flatnonzero(coefficients[: self.p])
        fitted = coefficients[active] @ self.data.features[active] + coefficients[self.p :] @ self.data.free
        return self.data.outcome - fitted

    def null_fit(self, subset: np.ndarray | None = None) -> np.ndarray:
        """Least squares on the intercept and covariates alone."""
        rows = slice(None) if subset is None else subset
        free = np.linalg.lstsq(self.data.free.T[rows], self.data.outcome[rows], rcond=1e-8)[0]
        return np.concatenate([np.zeros(self.p), free])

    def leading(self, coefficients: np.ndarray, count: int) -> np.ndarray:
        """The selected features with the largest standardised coefficients, at most ``count`` of them."""
        support = np.flatnonzero(coefficients[: self.p])
        sizes = np.abs(coefficients[support]) * self.data.scales[support]
        return support[np.argsort(-sizes, kind="stable")[: max(count, 0)]]

    def contrasts(self, support: np.ndarray) -> np.ndarray:
        """Columns that span a support under the zero sums: unpenalised ones, then log-ratios. n × k."""
        columns, groups = self.data.features[support], self.data.groups[support]
        _, first, codes = np.unique(groups, return_index=True, return_inverse=True)
        anchors = first[codes]
        ratios = columns - (groups >= 0)[:, None] * columns[anchors]
        moving = (groups < 0) | (anchors != np.arange(support.size))
        return np.vstack([self.data.free, ratios[moving]]).T

    def in_original_units(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The features' coefficients, the covariates', and the intercept."""
        scaled = coefficients * self.outcome_scale
        features, covariates = scaled[: self.p], self.covariate_map @ scaled[self.p + 1 :]
        offset = features @ self.feature_means + covariates @ self.covariate_means
        return features, covariates, float(self.outcome_centre + scaled[self.p] - offset)


def _group_averager(groups: np.ndarray) -> sparse.csr_matrix:
    """The matrix that takes a value per feature to its mean per group. A last, empty row serves group −1."""
    members = np.flatnonzero(groups >= 0)
    counts = np.bincount(groups[members])
    entries = (1 / counts[groups[members]], (groups[members], members))
    return sparse.csr_matrix(entries, shape=(counts.size + 1, groups.size))


def standardise(
    log_proportions: np.ndarray, outcome: np.ndarray, groups: np.ndarray, covariates: np.ndarray | None = None
) -> Problem:
    """Build the problem. A Fortran-ordered ``log_proportions`` (n × p) is overwritten, to save its memory."""
    features = np.ascontiguousarray(log_proportions.T, dtype=float)
    groups = np.array(groups, dtype=np.int64)
    p, n = features.shape
    means = features.mean(axis=1)
    features -= means[:, None]
    centres = _group_averager(groups) @ features
    rows = max(1, _BLOCK // n)
    for first in range(0, p, rows):
        features[first : first + rows] -= centres[groups[first : first + rows]]
    scales = np.sqrt(np.einsum("ji,ji->j", features, features) / n)
    scales[scales < _CONSTANT] = 0.0

    covariates = np.empty((n, 0)) if covariates is None else covariates
    basis, covariate_map = _orthonormal(covariates - covariates.mean(axis=0))
    centre, scale = float(np.median(outcome)), float(outcome.std())
    scale = scale or 1.0  # A fold of a heavily tied outcome can be constant.
    free = np.ascontiguousarray(np.vstack([np.ones(n), basis.T]))
    data = Data(
        features, scales, groups, len(centres) - 1, free, (outcome - centre) / scale, np.zeros(1, bool)
    )
    return Problem(data, means, centres, covariates.mean(axis=0), covariate_map, centre, scale)


def _orthonormal(centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Uncorrelated unit-variance columns with the same span, and the matrix that makes them."""
    n, m = centred.shape
    if m == 0:
        return centred, np.empty((0, 0))
    spread = np.where(np.ptp(centred, axis=0) > 0, centred.std(axis=0), np.inf)
    left, singular, right = np.linalg.svd(centred / spread / np.sqrt(n), full_matrices=False)
    kept = singular > 1e-8
    return left[:, kept] * np.sqrt(n), right[kept].T / singular[kept] / spread[:, None]
