"""Fitted coefficients or curves, applied to a table that has the training table's columns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from q2_robregcc.study.table.abundances import (
    Baselines,
    Composition,
    TableCoding,
    dense_columns,
    log_proportions,
    shares_of,
    zero_replacement,
)
from q2_robregcc.study.table.tables import Matrix, row_blocks

_PIECES = 5  # for a taxon that every sample has, and so a rarer one's in proportion: benchmarks.curves
_OUTSIDE = 0.2  # of a piece's samples lie beyond each end, where the curve is flat
_APART = 1e-6  # Knots whose logs are nearer differ by rounding.


@dataclass(frozen=True, eq=False)
class Curves:
    """A linear spline per taxon. Each array has a row per knot.

    A taxon's knots rise from a share of 0, which stands for absent.

    columns
        Where its taxon is in the table.
    effects
        The curve's height there; with several linear predictors, a column for each.
    """

    columns: np.ndarray
    shares: np.ndarray
    effects: np.ndarray

    @classmethod
    def flat(cls, table: Matrix, composition: Composition, columns: np.ndarray) -> Curves:
        """With knots at quantiles of the samples that have each taxon."""
        ordered, samples = np.sort(shares_of(table, composition, columns), axis=0), table.shape[0]
        seen = np.count_nonzero(ordered, axis=0)
        pieces = np.maximum(np.rint(_PIECES * seen / samples), 1)
        levels = (np.minimum(np.arange(_PIECES + 1)[:, None], pieces) + _OUTSIDE) / (pieces + 2 * _OUTSIDE)
        knots = np.take_along_axis(ordered, samples - seen + (levels * seen).astype(int), 0)
        kept = np.vstack([np.ones((2, seen.size), bool), np.diff(np.log(knots), axis=0) > _APART]).T
        shares = np.vstack([np.zeros(seen.size), knots]).T[kept]
        return cls(np.repeat(columns, kept.sum(axis=1)), shares, np.zeros(shares.size))

    @property
    def rises(self) -> np.ndarray:
        """By how much each knot is above the one before, or the first above zero."""
        return self.effects - (np.roll(self.effects, 1, axis=0).T * (self.shares > 0)).T

    def spline_basis(self, table: Matrix, coding: TableCoding) -> np.ndarray:
        """Knots × samples. Each basis function is a ramp from 0 to 1: the part of a rise that applies."""
        columns, places = np.unique(self.columns, return_inverse=True)
        tops = np.log(np.maximum(self.shares, 1e-300))
        # A step is a ramp that ends below any share, or for the first knot, below the log that zero gets.
        sloped = (self.shares > 0) & (np.roll(self.shares, 1) > 0)
        starts = np.where(sloped, np.roll(tops, 1), np.where(self.shares > 0, -680, -700))
        widths = np.where(sloped, tops - starts, 1.0)
        shares = shares_of(table, coding.composition, columns).T
        logs = np.log(np.maximum(shares, 1e-300))
        ramps = np.empty((places.size, table.shape[0]))
        for knots in row_blocks(*ramps.shape):
            ramps[knots] = np.clip((logs[places[knots]] - starts[knots, None]) / widths[knots, None], 0, 1)
        if coding.smoothed:
            # A trace counts as present by about the chance that training would have seen it.
            full = coding.fully_present(self.shares[np.flatnonzero(self.shares == 0) + 1, None])
            ramps[(self.shares > 0) & ~sloped] = np.minimum(shares / full, 1)
        return ramps

    def total(self, table: Matrix, coding: TableCoding) -> np.ndarray:
        """Each sample's sum over the curves."""
        return self.spline_basis(table, coding).T @ self.rises

    def of(self, columns: np.ndarray | list[int]) -> Curves:
        kept = np.isin(self.columns, columns)
        return Curves(self.columns[kept], self.shares[kept], self.effects[kept])

    def with_rises(self, rises: np.ndarray, means: np.ndarray) -> Curves:
        """Each curve centred on the samples whose ramps have these ``means``."""
        firsts, owners = np.flatnonzero(self.shares == 0), np.cumsum(self.shares == 0) - 1
        heights, centres = np.cumsum(rises, axis=0), np.add.reduceat((rises.T * means).T, firsts)
        return replace(self, effects=heights - (heights[firsts] + centres)[owners])


@dataclass(frozen=True, eq=False)
class Predictor:
    """intercept + log_proportions @ coefficients + covariates @ covariate_coefficients.

    There is a coefficient per feature of the training table, and one per coded covariate. A model with
    several linear predictors, such as one per class, has a column and an intercept for each.

    With ``curves``, their sum takes the place of the middle term, and a coefficient only sums a curve up.
    """

    table_coding: TableCoding
    coefficients: np.ndarray
    covariate_coefficients: np.ndarray
    intercept: float | np.ndarray
    curves: Curves | None = None

    @property
    def weights(self) -> np.ndarray:
        """How much each feature counts: the summed sizes of its coefficients."""
        return np.abs(self.coefficients).reshape(len(self.coefficients), -1).sum(axis=1)

    @property
    def leading(self) -> np.ndarray:
        """One coefficient per feature: of several, the largest in size."""
        rows = self.coefficients.reshape(len(self.coefficients), -1)
        return rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]

    def linear(self, table: Matrix, covariates: np.ndarray, baselines: Baselines | None = None) -> np.ndarray:
        selected = np.flatnonzero(self.weights)
        if self.curves is None:
            own = log_proportions(table, self.table_coding, selected, baselines) @ self.coefficients[selected]
        else:
            own = self.curves.of(selected).total(table, self.table_coding)
        return self.intercept + own + covariates @ self.covariate_coefficients

    def moves(self, table: Matrix, filled: Matrix, columns: np.ndarray) -> np.ndarray:
        """Columns × predictors: how each moves the mean prediction, from zero in ``table`` to ``filled``."""
        if (curves := self.curves) is None:
            zeros = zero_replacement(table, self.table_coding)[0]
            ratios = dense_columns(filled, slice(None), columns) / zeros[:, None]
            rises = np.log(ratios + self.table_coding.smoothed).mean(axis=0)
            return self.coefficients[columns].reshape(columns.size, -1) * rises[:, None]
        curves = curves.of(columns)
        before, after = (curves.spline_basis(each, self.table_coding) for each in (table, filled))
        by_knot = (after - before).mean(axis=1)[:, None] * curves.rises.reshape(len(after), -1)
        return np.add.reduceat(by_knot, np.flatnonzero(curves.shares == 0))
