"""The variance of a weighted sum of the working model's samples.

What the listed features leave has three sources: each sample's own noise, a level that a subject's samples
share, and the small effects of all the other features. Their sizes are estimated by moments (Rao's MINQUE).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from q2_robregcc.stats.selection import Selection
from q2_robregcc.stats.working_model import Subjects, WorkingModel


@dataclass(frozen=True, eq=False)
class Noise:
    model: WorkingModel
    subjects: Subjects | None
    sources: np.ndarray  # the variances per sample, per subject and per feature
    errors: np.ndarray  # the residuals, enlarged for what the model took from each
    freedom: int
    between: float  # the degrees of freedom of the subjects' levels

    @property
    def per_sample(self) -> float:
        """All three sources together."""
        return float(self.sources @ [1, 1, self.model.eigenvalues.sum() / self.model.n])

    def variances(self, weights: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of each row of ``weights`` times the response, with its degrees of freedom.

        ``own`` holds the loadings of the feature that the row estimates, whose effect is no noise. The
        variance is the larger of the sources' and the sandwich estimate. The first is steady with few samples
        or subjects; the second holds when the noise is uneven, or drifts within a subject.
        """
        model, subjects = self.model, self.subjects
        along, terms = weights @ model.axes, weights * self.errors
        lengths = np.einsum("ji,ji->j", weights, weights)
        leaked = np.maximum(along**2 @ model.eigenvalues - np.einsum("jk,jk->j", along, own) ** 2, 0)
        shared = lengths if subjects is None else subjects.squared_sums(weights)
        modelled = self.sources @ [lengths, shared, leaked]
        if subjects is None:
            return np.maximum(modelled, np.einsum("ji,ji->j", terms, terms)), np.full(
                len(terms), self.freedom
            )

        # Satterthwaite's: the part that rests on differences between subjects is known only from so many.
        between = shared * (self.sources[1] + self.sources[0] / subjects.typical_size)
        share = np.minimum(np.divide(between, modelled, out=np.zeros(len(terms)), where=modelled > 0), 1)
        freedom = 1 / (share**2 / self.between + (1 - share) ** 2 / self.freedom)
        return np.maximum(modelled, subjects.squared_sums(terms)), np.clip(freedom.round(), 1, self.freedom)


def fit_noise(model: WorkingModel, selection: Selection, subjects: Subjects | None) -> Noise:
    # The residuals are Ru, with R = I − taken takenᵀ on the samples in use.
    values, vectors = np.linalg.eigh(selection.inverse)
    by_terms = selection.whitened.T @ (vectors * np.sqrt(np.maximum(values, 0)))
    taken = np.hstack([model.axes * np.sqrt(model.absorbed), by_terms])
    residuals, gram = selection.residuals, taken.T @ taken
    unit = (model.eigenvalues.sum() or 1.0) / model.n
    spread = model.axes * np.sqrt(model.eigenvalues / unit)
    left = spread - taken @ (taken.T @ spread)

    # Entry (a, b) is tr(R A R B), for A and B the sources' covariances; the moments are uᵀR A R u.
    traces, moments = np.zeros((3, 3)), np.zeros(3)
    retained = model.used - np.einsum("ik,ik->i", taken, 2 * taken - taken @ gram)  # the diagonal of R²
    traces[0, 0] = retained.sum()
    traces[0, 2] = np.sum(left**2)
    traces[2, 2] = np.sum((spread.T @ left) ** 2)
    moments[0], moments[2] = max(residuals @ residuals, model.rounding), np.sum((residuals @ spread) ** 2)
    between = float(selection.freedom)
    if subjects is not None:
        sums = subjects.members @ taken
        lost, overlap = np.einsum("gk,gk->g", sums, sums), sums.T @ sums
        traces[0, 1] = model.n - 2 * lost.sum() + np.sum(overlap * gram)
        traces[1, 1] = subjects.sizes @ (subjects.sizes - 2 * lost) + np.sum(overlap**2)
        traces[1, 2], moments[1] = subjects.squared_sums(left.T).sum(), subjects.squared_sums(residuals)
        between = max((model.n - lost.sum()) ** 2 / max(traces[1, 1], 1e-6), 1)
    sources = _solve(traces + np.triu(traces, 1).T, moments) / [1, 1, unit]
    errors = residuals / np.sqrt(np.maximum(retained, 1e-6))
    return Noise(model, subjects, sources, errors, selection.freedom, between)


def _solve(traces: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """The non-negative variances whose expected moments are nearest to those seen."""
    present = np.diag(traces) > 1e-6
    if not present[0]:  # The model fits every sample exactly, so nothing is known of the noise.
        return np.array([1e100, 0, 0])
    values, vectors = np.linalg.eigh(traces[np.ix_(present, present)])
    kept = values > 1e-12 * values[-1]
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept].T
    variances = np.zeros(moments.size)
    variances[present] = nnls(vectors * roots[:, None], vectors @ moments[present] / roots / moments[0])[0]
    return variances * moments[0]
