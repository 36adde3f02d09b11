"""The variance of a weighted sum of the working model's samples.

What the listed features leave has these sources: each sample's own noise, the small effects of all the other
features, and a level for each kind of unit, such as cages and mice. Their sizes are estimated by moments
(Rao's MINQUE).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from q2_robregcc.stats.selection import Selection
from q2_robregcc.stats.working_model import Subjects, WorkingModel


@dataclass(frozen=True, eq=False)
class Noise:
    model: WorkingModel
    levels: Sequence[Subjects]  # the largest units first
    sources: np.ndarray  # the variances per sample, per feature, and per unit of each level
    errors: np.ndarray  # the residuals, enlarged for what the model took from each
    freedom: int
    between: float  # the degrees of freedom of the largest units' levels

    @property
    def per_sample(self) -> float:
        """All the sources together."""
        per_feature = self.model.eigenvalues.sum() / self.model.n
        return float(self.sources @ [1, per_feature, *(1 for _ in self.levels)])

    def variances(self, weights: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each row of ``weights`` times the response, with its degrees of freedom.

        ``own`` holds the loadings of the feature that the row estimates, whose effect is no noise. The
        variance is the larger of the sources' and the sandwich estimate. The first is steady with few samples
        or subjects; the second holds when the noise is uneven, or drifts within a subject.
        """
        model = self.model
        along, terms = weights @ model.axes, weights * self.errors
        lengths = np.einsum("ji,ji->j", weights, weights)
        leaked = np.maximum(along**2 @ model.eigenvalues - np.einsum("jk,jk->j", along, own) ** 2, 0)
        shared = [level.squared_sums(weights) for level in self.levels]
        modelled = self.sources @ [lengths, leaked, *shared]
        if not self.levels:
            return np.maximum(modelled, np.einsum("ji,ji->j", terms, terms)), np.full(
                len(terms), self.freedom
            )

        # Satterthwaite's: the part that rests on differences between subjects is known only from so many.
        between = self.sources[2:] @ shared + shared[-1] * self.sources[0] / self.levels[-1].typical_size
        share = np.minimum(np.divide(between, modelled, out=np.zeros(len(terms)), where=modelled > 0), 1)
        freedom = 1 / (share**2 / self.between + (1 - share) ** 2 / self.freedom)
        sandwich = self.levels[0].squared_sums(terms)
        return np.maximum(modelled, sandwich), np.clip(freedom.round(), 1, self.freedom)


def fit_noise(model: WorkingModel, selection: Selection, levels: Sequence[Subjects]) -> Noise:
    # The residuals are Ru, with R = I − taken takenᵀ on the samples in use.
    values, vectors = np.linalg.eigh(selection.inverse)
    by_terms = selection.whitened.T @ (vectors * np.sqrt(np.maximum(values, 0)))
    taken = np.hstack([model.axes * np.sqrt(model.absorbed), by_terms])
    residuals, gram = selection.residuals, taken.T @ taken
    unit = (model.eigenvalues.sum() or 1.0) / model.n
    spread = model.axes * np.sqrt(model.eigenvalues / unit)
    left = spread - taken @ (taken.T @ spread)

    # Entry (a, b) is tr(R A R B), for A and B the sources' covariances; the moments are uᵀR A R u.
    moments = np.zeros(2 + len(levels))
    traces = np.zeros((moments.size, moments.size))
    retained = model.used - np.einsum("ik,ik->i", taken, 2 * taken - taken @ gram)  # the diagonal of R²
    traces[0, 0] = retained.sum()
    traces[0, 1] = np.sum(left**2)
    traces[1, 1] = np.sum((spread.T @ left) ** 2)
    moments[0] = max(residuals @ residuals, model.rounding)
    moments[1] = np.sum((residuals @ spread) ** 2)
    for row, level in enumerate(levels, 2):
        sums = level.members @ taken
        traces[0, row] = model.n - 2 * np.sum(sums**2) + np.sum(sums.T @ sums * gram)
        traces[1, row] = level.squared_sums(left.T).sum()
        traces[row, row:] = [_trace_between(level, other, taken) for other in levels[row - 2 :]]
        moments[row] = level.squared_sums(residuals)
    between = float(selection.freedom)
    if levels:
        lost = levels[0].squared_sums(taken.T).sum()
        between = max((model.n - lost) ** 2 / max(traces[2, 2], 1e-6), 1)
    sources = _solve(traces + np.triu(traces, 1).T, moments)
    sources[1] /= unit
    errors = residuals / np.sqrt(np.maximum(retained, 1e-6))
    return Noise(model, levels, sources, errors, selection.freedom, between)


def _trace_between(one: Subjects, other: Subjects, taken: np.ndarray) -> float:
    """tr(R A R B), where A and B have a 1 for each two samples that share a unit of their level."""
    common = one.members @ other.members.T
    ones = one.members @ taken
    others = other.members @ taken
    crossed = np.sum(ones * (common @ others))
    return float(common.power(2).sum() - 2 * crossed + np.sum((ones.T @ ones) * (others.T @ others)))


def _solve(traces: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """The non-negative variances whose expected moments are nearest to those seen."""
    present = np.diag(traces) > 1e-6
    if not present[0]:  # The model fits every sample exactly, so nothing is known of the noise.
        return np.r_[1e100, np.zeros(moments.size - 1)]
    values, vectors = np.linalg.eigh(traces[np.ix_(present, present)])
    kept = values > 1e-12 * values[-1]
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept].T
    variances = np.zeros(moments.size)
    variances[present] = nnls(vectors * roots[:, None], vectors @ moments[present] / roots / moments[0])[0]
    return variances * moments[0]
