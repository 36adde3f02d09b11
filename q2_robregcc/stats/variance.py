"""How much of some rows' variance lies between groups of samples. Arrays have a column per sample."""

import numpy as np
from scipy import sparse
from scipy.special import fdtrc

_MOST_COMPARED = 400  # samples, to learn how many independent rows there are


def normalised_ranks(values: np.ndarray) -> np.ndarray:
    """Samples × anything → a centred row of length 1 each. Outliers then neither hide a link nor make one."""
    rows = np.ascontiguousarray(values.reshape(len(values), -1).T)
    order = np.argsort(rows, axis=1)  # All rows at once: older SciPy's rankdata loops over them.
    rising, ranks = np.take_along_axis(rows, order, axis=1), np.empty(rows.shape)
    firsts = np.flatnonzero(np.c_[np.ones(len(rows), bool), rising[:, 1:] != rising[:, :-1]])
    ties = np.diff(firsts, append=rows.size)
    np.put_along_axis(
        ranks, order, np.repeat(firsts % len(values) + ties / 2, ties).reshape(rows.shape), axis=1
    )
    ranks -= ranks.mean(axis=1, keepdims=True)
    return ranks / np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1e-300)


def group_means(rows: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """A column per group. ``codes`` run from 0 without a gap."""
    sizes = np.bincount(codes)
    entries = 1 / sizes[codes], codes, np.arange(codes.size + 1)
    return (sparse.csc_matrix(entries, (sizes.size, codes.size)) @ rows.T).T


def _within(rows: np.ndarray, terms: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, int]:
    """What a level per group and the ``terms`` leave of the rows, and its degrees of freedom."""
    terms = terms / np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), 1e-300)
    rows, terms = (each - group_means(each, codes)[:, codes] for each in (rows, terms))
    _, lengths, axes = np.linalg.svd(terms, full_matrices=False)
    axes = axes[lengths > 1e-8]
    rows -= rows @ axes.T @ axes
    return rows, codes.size - codes.max() - 1 - len(axes)


def residuals(rows: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return _within(rows, terms, np.zeros(rows.shape[1], int))[0]


def group_test(rows: np.ndarray, codes: np.ndarray, terms: np.ndarray | None = None) -> tuple[float, float]:
    """The groups' share of the variance that the ``terms`` leave, about 0 for random groups, and its p-value.

    An F test on the summed squares. Correlated rows count as so many independent ones (Box).
    """
    terms = np.zeros((1, codes.size)) if terms is None else terms
    codes = np.unique(codes, return_inverse=True)[1]
    (whole, total), (within, left) = (_within(rows, terms, each) for each in (0 * codes, codes))
    before, after = (float(np.einsum("ji,ji->", each, each)) for each in (whole, within))
    if not 0 < left < total or before <= 1e-20:
        return 0.0, 1.0
    some = whole[:, :: -(-codes.size // _MOST_COMPARED)]
    gram = some.T @ some if len(some) > some.shape[1] else some @ some.T
    worth = np.trace(gram) ** 2 / max(np.sum(gram**2), 1e-300)
    f_ratio = (before - after) / (total - left) / max(after / left, 1e-300)
    return 1 - after / left / (before / total), float(
        fdtrc(worth * (total - left), worth * left, max(f_ratio, 0))
    )
