"""Weighted samples → independent contrasts within their strata, one fewer than each has samples."""

import numpy as np
from scipy import sparse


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
