"""Sums over the samples of each subject."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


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
