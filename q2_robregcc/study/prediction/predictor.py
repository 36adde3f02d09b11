"""Fitted coefficients, applied to a table that has the training table's columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from q2_robregcc.study.table.abundances import TableCoding, log_proportions
from q2_robregcc.study.table.tables import Matrix


@dataclass(frozen=True, eq=False)
class Predictor:
    """intercept + log(proportions) @ coefficients + covariates @ covariate_coefficients.

    There is a coefficient per feature of the training table, and one per coded covariate. A model with
    several linear predictors, such as one per class, has a column and an intercept for each.
    """

    table_coding: TableCoding
    coefficients: np.ndarray
    covariate_coefficients: np.ndarray
    intercept: float | np.ndarray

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
        logs = log_proportions(table, self.table_coding, selected)
        return self.intercept + logs @ self.coefficients[selected] + covariates @ self.covariate_coefficients
