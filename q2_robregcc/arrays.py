"""Small array routines that both the reading of a study and the solver need."""

import numpy as np

MAD_TO_SD = 1.483
_EQUAL = 1e-9  # Log-ratios that differ by less are the same but for rounding.


def median(values: np.ndarray) -> np.ndarray:
    """Along the last axis. Far quicker than numpy's on short rows."""
    ordered, n = np.sort(values, axis=-1), values.shape[-1]
    return (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2


def equal_rows(rows: np.ndarray, groups: np.ndarray | None = None) -> list[np.ndarray]:
    """The sets of two or more rows that are equal, each set within one of the ``groups``."""
    groups = np.zeros(len(rows), int) if groups is None else groups
    # Equal rows have equal weighted sums, so sorting the sums finds the few worth comparing in full.
    keys = rows @ np.sin(np.arange(1.0, rows.shape[1] + 1))
    order = np.lexsort((keys, groups))
    same = (np.abs(np.diff(keys[order])) < _EQUAL) & (np.diff(groups[order]) == 0)
    for k in np.flatnonzero(same):
        same[k] = np.allclose(rows[order[k]], rows[order[k + 1]], rtol=0, atol=_EQUAL)
    runs = np.split(order, np.flatnonzero(~same) + 1) if same.any() else []
    return sorted((np.sort(run) for run in runs if run.size > 1), key=min)


def robust_z(values: np.ndarray) -> np.ndarray:
    """Distances from the median along the last axis, in MADs, but sane where most values are equal."""
    centred = values - median(values)[..., None]
    spread = np.maximum(MAD_TO_SD * median(np.abs(centred)), 0.3 * values.std(axis=-1))[..., None]
    return centred / (spread + 1e-6)


_BLOCK = 1 << 16  # entries handled at a time


def blocks(places: np.ndarray, entries_each: int) -> list[np.ndarray]:
    """The ``places`` in runs whose temporaries stay small. There is always one, even if it is empty."""
    return np.array_split(places, max(min(places.size, 1 + places.size * entries_each // _BLOCK), 1))
