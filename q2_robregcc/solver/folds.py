"""Folds that keep a subject's samples together and do not depend on the order of the rows."""

import numpy as np


def random_folds(
    key: np.ndarray, subjects: np.ndarray | None, count: int, random: np.random.Generator
) -> np.ndarray:
    """Each sample's fold. ``key`` is a number per sample that does not depend on its position."""
    units, means = _units(key, subjects)
    return _deal(units, random.permutation(np.argsort(means, kind="stable")), count)


def ranked_folds(key: np.ndarray, subjects: np.ndarray | None, count: int) -> np.ndarray:
    """Each sample's fold, dealt in the order of ``key``, with no chance in it."""
    units, means = _units(key, subjects)
    return _deal(units, np.argsort(means, kind="stable"), count)


def _units(key: np.ndarray, subjects: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    units = np.arange(key.size) if subjects is None else np.unique(subjects, return_inverse=True)[1]
    return units, np.round(np.bincount(units, key) / np.bincount(units), 9)


def _deal(units: np.ndarray, order: np.ndarray, count: int) -> np.ndarray:
    """Deal the units round the folds, the larger ones first, so that the folds end up of a size."""
    order = order[np.argsort(-np.bincount(units)[order], kind="stable")]
    folds = np.empty(order.size, np.int64)
    folds[order] = np.arange(order.size) % count
    return folds[units]
