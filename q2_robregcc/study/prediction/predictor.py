"""Fitted coefficients, applied to a table that has the training table's columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from q2_robregcc.study.curves import Curves
from q2_robregcc.study.table.abundances import TableCoding, dense_columns, log_proportions, zero_replacement
from q2_robregcc.study.table.tables import Matrix


@dataclass(frozen=True, eq=False)
class Predictor:
    """intercept + log(proportions) @ coefficients + covariates @ covariate_coefficients.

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

    def linear(self, table: Matrix, covariates: np.ndarray) -> np.ndarray:
        selected = np.flatnonzero(self.weights)
        if self.curves is None:
            own = log_proportions(table, self.table_coding, selected) @ self.coefficients[selected]
        else:
            own = self.curves.of(selected).total(table, self.table_coding.composition)
        return self.intercept + own + covariates @ self.covariate_coefficients

    def moves(self, table: Matrix, filled: Matrix, columns: np.ndarray) -> np.ndarray:
        """Columns × predictors: how each moves the mean prediction, from zero in ``table`` to ``filled``."""
        if (curves := self.curves) is None:
            zeros = zero_replacement(table, self.table_coding)[0]
            rises = np.log(dense_columns(filled, slice(None), columns) / zeros[:, None]).mean(axis=0)
            return self.coefficients[columns].reshape(columns.size, -1) * rises[:, None]
        curves = curves.of(columns)
        before, after = (curves.ramps(each, self.table_coding.composition) for each in (table, filled))
        by_knot = (after - before).mean(axis=1)[:, None] * curves.rises.reshape(len(after), -1)
        return np.add.reduceat(by_knot, np.flatnonzero(curves.shares == 0))
