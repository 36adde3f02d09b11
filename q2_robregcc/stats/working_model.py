"""The linear mixed model behind the intervals.

With X the weighted features, u = Fa + X_S b + Xc + e. F holds the intercept and covariates and S is a short
list of features. c, a small random effect of every feature, is a ridge, and makes K = (I + XXᵀ/λ)⁻¹ the
precision of u.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from q2_robregcc.arrays import equal_rows


@dataclass(frozen=True)
class Intervals:
    """Set on simulated counts with correlated taxa, and on other tables than benchmarks.levels reports."""

    ridge: float = 2.0  # λ, in mean eigenvalues: less costs power, and more lets relatives' effects leak in
    exact: int = 300  # a design with more rows and columns than this
    axes: int = 60  # is ridged on so many leading axes
    most_correlation: float = 0.99  # within a subject
    entry: float = 0.3  # how many features without an effect are expected to get on the short list
    barely: float = 1.5  # one that brings less than so many times what that takes may be such a feature
    tried: int = 2  # features added before each pruning: two that mask each other can only enter together
    samples_each: int = 6  # per listed feature, at least
    most_listed: int = 80  # this and the rounds bound the time; what is not listed is left to the ridge
    rounds: int = 12
    alike: float = 0.5  # the squared partial correlation from which two features can stand in for each other


INTERVALS = Intervals()


@dataclass(frozen=True, eq=False)
class Subjects:
    members: sparse.csr_matrix  # subjects × samples, with ones for the samples in use
    sizes: np.ndarray

    @classmethod
    def of(cls, codes: np.ndarray | None, used: np.ndarray) -> "Subjects | None":
        """None unless some subject has several samples in use."""
        if codes is None:
            return None
        _, rows, sizes = np.unique(codes[used], return_inverse=True, return_counts=True)
        if sizes.max() < 2:
            return None
        entries = np.ones(rows.size), (rows, np.flatnonzero(used))
        return cls(sparse.csr_matrix(entries, (sizes.size, used.size)), sizes.astype(float))

    @property
    def typical_size(self) -> float:
        """The size of the average sample's subject."""
        return float(self.sizes @ self.sizes / self.sizes.sum())

    def squared_sums(self, rows: np.ndarray) -> np.ndarray:
        """For each row, the sum over the subjects of their totals squared."""
        sums = self.members @ rows.T
        return np.einsum("g...,g...->...", sums, sums)

    def correlation(self, residuals: np.ndarray) -> float:
        """Between two residuals of one subject, from 0 to 1."""
        excess = self.squared_sums(residuals) / (residuals @ residuals or 1.0) - 1
        return float(np.clip(excess / (self.typical_size - 1), 0, 1))

    def decorrelate(self, rows: np.ndarray, correlation: float) -> np.ndarray:
        """Take from each sample that share of its subject's mean which leaves such errors independent."""
        shares = 1 - np.sqrt((1 - correlation) / (1 + (self.sizes - 1) * correlation))
        return rows - ((self.members @ rows.T).T * (shares / self.sizes)) @ self.members


class Contrasts:
    """A Householder reflection per stratum, which sends its level to one sample's row and drops that row.

    Merely centring would count a pair's one difference as two samples. ``key`` chooses the row to drop, so
    that the samples' order does not. Each contrast stays closest to its own sample, which ``rows`` gives.
    """

    def __init__(self, strata: np.ndarray, weights: np.ndarray, key: np.ndarray):
        (used,) = np.nonzero(weights > 0)
        used = used[np.argsort(key[used], kind="stable")]
        _, firsts, codes = np.unique(strata[used], return_index=True, return_inverse=True)
        roots = np.sqrt(weights[used])
        unit = roots / np.sqrt(np.bincount(codes, weights[used]))[codes]
        normal = unit + np.isin(np.arange(used.size), firsts)
        entries = normal * roots / normal[firsts][codes], (codes, used)
        self._along = sparse.csr_matrix(entries, (firsts.size, strata.size))
        self.rows, self._roots, self._unit, self._codes = (
            np.delete(each, firsts) for each in (used, roots, unit, codes)
        )

    def of(self, columns: np.ndarray) -> np.ndarray:
        """From samples × anything."""
        return (
            columns[self.rows] * self._roots[:, None]
            - self._unit[:, None] * (self._along @ columns)[self._codes]
        )


_BLOCK = 1 << 18  # Entries handled at a time, so that no second copy of the design is made.
_JITTER = 1e-8  # Of a typical sum of squares: keeps equal columns apart.


@dataclass(frozen=True, eq=False)
class WorkingModel:
    features: np.ndarray  # p × n, not weighted
    subcompositions: np.ndarray
    roots: np.ndarray  # of the curvatures
    free: np.ndarray  # Fᵀ: the intercept, then the covariates, each as long as a typical feature
    covariate_scales: np.ndarray  # what the covariates were divided by
    response: np.ndarray  # u
    axes: np.ndarray  # n × r orthonormal: the principal axes of X
    loadings: np.ndarray  # p × r: Xᵀ axes
    squares: np.ndarray  # each feature's sum of squares
    transform: Callable[[np.ndarray], np.ndarray] = np.asarray  # symmetric; follows the weighting

    @cached_property
    def originals(self) -> np.ndarray:
        """Each feature's own position or, if it equals others of its subcomposition, the first one's."""
        originals = np.arange(len(self.features))
        for twins in equal_rows(self.features, self.subcompositions):
            originals[twins] = twins.min()
        return originals

    @cached_property
    def copies(self) -> np.ndarray:
        return np.flatnonzero(self.originals != np.arange(self.originals.size))

    @cached_property
    def used(self) -> np.ndarray:
        return self.roots > 0

    @cached_property
    def n(self) -> int:
        return int(self.used.sum())

    @cached_property
    def sizes(self) -> np.ndarray:
        """Of each feature's subcomposition; infinite for an unconstrained one."""
        codes = self.subcompositions + 1
        return np.where(codes > 0, np.bincount(codes)[codes], np.inf)

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        return np.einsum("jk,jk->k", self.loadings, self.loadings)

    @cached_property
    def absorbed(self) -> np.ndarray:
        """The share of each axis that the ridge fits: K = I − axes diag(absorbed) axesᵀ."""
        ridge = INTERVALS.ridge * (self.squares.sum() or 1.0) / min(self.n, self.squares.size)
        return self.eigenvalues / (self.eigenvalues + ridge)

    @cached_property
    def jitter(self) -> float:
        return _JITTER * float(self.free[0] @ self.free[0] or self.squares.mean() or 1.0)

    @cached_property
    def rounding(self) -> float:
        """The least sum of squared residuals to believe. Below it, the jitter would pass for an effect."""
        return 1e-10 * float(self.response @ self.response) or 1e-100

    def decorrelated(self, levels: Sequence[Subjects]) -> "WorkingModel":
        """The model in which subjects differ as much as the response itself shows: a cautious guess.

        Of nested ``levels`` it takes the one at which the response is most concentrated.
        """
        unexplained = self.response - np.linalg.lstsq(self.free.T, self.response, rcond=1e-8)[0] @ self.free
        subjects = max(levels, key=lambda level: level.squared_sums(unexplained))
        correlation = min(subjects.correlation(unexplained), INTERVALS.most_correlation)
        transform = partial(subjects.decorrelate, correlation=correlation)
        model = replace(
            self, transform=transform, free=transform(self.free), response=transform(self.response)
        )
        squares = [np.sum(model.rows(block) ** 2, axis=1) for block in self.blocks(len(self.features))]
        return replace(model, loadings=model.products(self.axes.T).T, squares=np.concatenate(squares))

    def blocks(self, count: int) -> list[np.ndarray]:
        """The numbers below ``count``, in runs whose rows take little memory."""
        return np.array_split(np.arange(count), min(count * self.roots.size // _BLOCK + 1, count))

    def rows(self, features: np.ndarray) -> np.ndarray:
        return self.transform(self.features[features] * self.roots)

    def unabsorbed(self, rows: np.ndarray) -> np.ndarray:
        """rows K"""
        return rows - (rows @ self.axes * self.absorbed) @ self.axes.T

    def products(self, rows: np.ndarray) -> np.ndarray:
        """rows X"""
        return (self.transform(rows) * self.roots) @ self.features.T

    def own_loadings(self, targets: np.ndarray) -> np.ndarray:
        """The loadings of some features, and zeros for the covariates that follow them."""
        p = len(self.loadings)
        return self.loadings[np.minimum(targets, p - 1)] * (targets < p)[:, None]


def working_model(
    features: np.ndarray,
    subcompositions: np.ndarray,
    covariates: np.ndarray,
    predictor: np.ndarray,
    scores: np.ndarray,
    curvatures: np.ndarray,
    intercept: bool = True,
) -> WorkingModel:
    """Without an ``intercept``, its row is zero."""
    roots = np.sqrt(curvatures)
    centred = predictor - intercept * np.average(predictor, weights=curvatures)
    response = roots * centred + np.divide(scores, roots, out=np.zeros(roots.size), where=roots > 0)
    squares = np.einsum("ji,ji,i->j", features, features, curvatures)

    middles = intercept * np.average(covariates, 0, curvatures)
    free = np.vstack([np.ones(roots.size), (covariates - middles).T]) * roots
    # A covariate that is constant on the samples in use has nothing but rounding error left.
    varies = np.r_[intercept, (covariates[roots > 0] != intercept * covariates[roots > 0][0]).any(axis=0)]
    scales = np.where(varies, np.linalg.norm(free, axis=1) / np.sqrt(squares.mean() or 1.0), 1.0)
    free *= (varies / scales)[:, None]

    axes = _principal_axes(features, roots, squares)
    return WorkingModel(
        features=features,
        subcompositions=subcompositions,
        roots=roots,
        free=free,
        covariate_scales=scales[1:],
        response=response,
        axes=axes,
        loadings=features @ (axes * roots[:, None]),
        squares=squares,
    )


def _principal_axes(features: np.ndarray, roots: np.ndarray, squares: np.ndarray) -> np.ndarray:
    p, n = features.shape
    if n <= min(p, INTERVALS.exact):
        values, vectors = np.linalg.eigh(features.T @ features * np.outer(roots, roots))
        return vectors[:, values > 1e-10 * values[-1]]
    if p <= INTERVALS.exact:
        return _axes_of(features * roots)
    # Subspace iteration from the most variable features: linear in the design's size, and not random.
    rows = features[np.argsort(-squares, kind="stable")[: INTERVALS.axes]] * roots
    basis = _axes_of((rows * roots) @ features.T @ features * roots)
    loadings = features @ (basis * roots[:, None])
    return basis @ np.linalg.eigh(loadings.T @ loadings)[1]


def _axes_of(rows: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(rows @ rows.T)
    kept = values > 1e-10 * values[-1]
    return rows.T @ (vectors[:, kept] / np.sqrt(values[kept]))
