"""Least squares of many responses on one design, which is factorised once and can be asked for any contrast.

Responses are rows, with a column per sample. Samples of one unit may be correlated, so a contrast's variance
comes from each unit's part of it, its score. docs/method.md gives the formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

ROUNDING = 1e-10  # A share, a log-ratio or a weight below this is rounding error.
_RANK = 1e-8  # of a singular value, where the columns have a length of 1


def members(codes: np.ndarray, values: np.ndarray) -> sparse.csr_array:
    """Groups × samples, with each sample's value in its group's row."""
    order = np.argsort(codes, kind="stable")
    bounds = np.flatnonzero(np.r_[True, np.diff(codes[order]) != 0, True])
    return sparse.csr_array((values[order], order, bounds), (bounds.size - 1, codes.size))


@dataclass(frozen=True, eq=False)
class Contrast:
    """A sum of the samples' values, by their ``weights``, and what gives its variance.

    compared
        Which samples it compares. The others only help to estimate the covariates' effects.
    units, scorer
        The codes of those samples' units, and the units × samples matrix that takes residuals to scores.
    pooling
        The weights of the squared scores in the variance.
    sides, sizes
        For each unit: +1 or −1 if it lies on one side of the comparison, and 0 if on both alike; and the SD
        of its score, where the noise has an SD of 1.
    """

    weights: np.ndarray
    compared: np.ndarray
    units: np.ndarray
    scorer: sparse.csr_array
    pooling: np.ndarray
    sides: np.ndarray
    sizes: np.ndarray
    freedom: float

    def scores(self, residuals: np.ndarray) -> np.ndarray:
        """Responses × units."""
        if self.scorer.nnz == self.units.size:  # Every unit is one sample.
            scores = residuals[:, self.scorer.indices]
            scores *= self.scorer.data
            return scores
        return (self.scorer @ residuals.T).T

    def errors(self, scores: np.ndarray) -> np.ndarray:
        """Each response's standard error."""
        return np.sqrt(np.einsum("jg,jg,g->j", scores, scores, self.pooling))

    def skews(self, scores: np.ndarray) -> np.ndarray:
        """The skewness of each response's estimate. Between groups of equal size there is none."""
        lean = self.sides @ self.sizes**3 / (self.sizes @ self.sizes) ** 1.5
        second = np.einsum("jg,jg,g->j", scores, scores, self.sizes**-2) / self.units.size
        third = np.einsum("jg,jg,jg,g->j", scores, scores, scores, self.sides / self.sizes**3)
        return lean * third / self.units.size / np.maximum(second, ROUNDING**2) ** 1.5


class LinearModel:
    """A design: the ``columns`` to ask about, further ``terms``, and a level for each of the ``strata``.

    Each array has a row per sample. ``levels`` has the codes, from 0, of each kind of unit whose samples may
    be correlated, the largest first. ``worth`` weights the samples. A column with a ``precision`` has a
    random slope, whose variance is the noise's divided by that.
    """

    def __init__(
        self,
        columns: np.ndarray,
        terms: np.ndarray,
        strata: np.ndarray,
        levels: Sequence[np.ndarray],
        worth: np.ndarray,
        precisions: np.ndarray,
    ) -> None:
        self._levels = levels
        self._roots = np.sqrt(worth)
        self._mean = worth / worth.sum()
        self._centre = self._mean @ columns
        self._strata = strata
        self._shares = np.sqrt(worth / np.bincount(strata, worth)[strata])  # of a stratum's unit vector

        basis, lengths, _ = np.linalg.svd(self._within(_of_length_one(terms.T)).T, full_matrices=False)
        nuisance = basis[:, lengths > _RANK]
        self._scales = np.maximum(np.linalg.norm(columns, axis=0), ROUNDING)
        left = self._within(columns.T / self._scales[:, None]).T
        left -= nuisance @ (nuisance.T @ left)
        # A random slope is a column that one made-up sample holds near zero.
        priors = np.diag(np.sqrt(precisions) / self._scales)[precisions > 0]
        basis, lengths, axes = np.linalg.svd(np.vstack([left, priors]), full_matrices=False)
        kept = lengths > _RANK
        self._lengths = lengths[kept]
        self._axes = axes[kept]
        self._asked = basis[: worth.size, kept]
        self._basis = np.hstack([nuisance, self._asked])

    def _within(self, rows: np.ndarray) -> np.ndarray:
        """Weighted, and centred within the strata."""
        rows = rows * self._roots
        if self._strata.any():
            rows -= (members(self._strata, self._shares) @ rows.T).T[:, self._strata] * self._shares
        else:
            rows -= np.outer(rows @ self._shares, self._shares)
        return rows

    def residuals(self, responses: np.ndarray) -> np.ndarray:
        """What the design leaves of each response, weighted."""
        left = self._within(responses)
        left -= left @ self._basis @ self._basis.T
        return left

    def contrast(
        self,
        coefficients: np.ndarray,
        compared: np.ndarray,
        per: np.ndarray | None = None,
        level: bool = False,
    ) -> Contrast | None:
        """The sum of the columns' slopes by these ``coefficients``. None if the design cannot estimate it.

        If the column is a clipped form of what was measured, it is the instrument, and the slope is ``per``
        unit of the latter. With ``level``, it is the fitted value where the columns equal the coefficients.
        """
        wanted = (coefficients - level * self._centre) / self._scales
        along = self._axes @ wanted
        if np.linalg.norm(wanted - along @ self._axes) > 1e-6 * np.linalg.norm(wanted):
            return None
        along /= self._lengths
        sampled = self._asked @ along
        parts = sampled + level * self._mean / self._roots
        unit = 1.0 if per is None else parts * self._roots @ per
        if unit <= ROUNDING or not parts[compared].any():
            return None
        doubt = 1 + (along @ along - sampled @ sampled) / (parts @ parts)  # from the random slopes
        return self._with_variance(parts / unit, compared, doubt)

    def _with_variance(self, parts: np.ndarray, compared: np.ndarray, doubt: float) -> Contrast | None:
        """``parts`` multiply the weighted samples."""
        codes = self._levels[0] if self._levels else np.arange(parts.size)
        weights = parts * self._roots
        squares = np.bincount(codes, parts**2)
        scorer = members(codes, parts)
        left = 1 - self._fitted(scorer, codes, parts) / np.maximum(squares, 1e-300)
        telling = np.bincount(codes, compared * parts**2) > ROUNDING * squares.sum()
        units = np.flatnonzero(telling & (left > _RANK))
        left = left[units]
        sums = np.bincount(codes, weights)
        reaches = np.bincount(codes, np.abs(weights))
        sides = sums[units] / reaches[units]
        # A side's mean leaves its units' spread unknown, if it has only one.
        if left.sum() < 0.5 or squares[units].sum() < 0.5 * squares[telling].sum():
            return None

        # A score's variance has parts from the samples, from the unit's level and from its own slope.
        components = [np.bincount(codes, weights**2)]
        if self._levels:
            components += [sums**2, reaches**2]
        for inner in self._levels[1:]:
            owners = codes[np.unique(inner, return_index=True)[1]]
            components.append(np.bincount(owners, np.bincount(inner, weights) ** 2))
        pooling = _pooling(np.array(components), units, squares[units], left)
        counted = pooling * squares[units]
        return Contrast(
            weights=weights,
            compared=compared,
            units=units,
            scorer=scorer if units.size == squares.size else scorer[units],
            pooling=doubt * pooling,
            sides=sides,
            sizes=np.sqrt(squares[units]),
            freedom=max(float((counted @ left) ** 2 / (counted**2 @ left)), 1.0),  # Satterthwaite's
        )

    def _fitted(self, scorer: sparse.csr_array, codes: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """How much of each unit's squared parts the design fits, and so hides from the residuals."""
        count = self._strata.max() + 1
        cells, places = np.unique(codes * count + self._strata, return_inverse=True)
        by_strata = np.bincount(cells // count, np.bincount(places, parts * self._shares) ** 2)
        return by_strata + np.square(scorer @ self._basis).sum(axis=1)


def _of_length_one(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)


def _pooling(components: np.ndarray, units: np.ndarray, squares: np.ndarray, left: np.ndarray) -> np.ndarray:
    """The steadiest weights of the squared scores that are unbiased for any mixture of the components.

    That is Rao's MINQUE. For independent samples it gives the usual pooled variance.
    """
    relative = components[:, units] / squares
    information = relative * left @ relative.T
    multipliers = np.linalg.lstsq(information, components.sum(axis=1), rcond=1e-6)[0]
    return np.maximum(multipliers @ relative, 0) / squares
