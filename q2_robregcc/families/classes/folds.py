"""Folds that give each class its share and keep a subject's samples together."""

import numpy as np


def class_folds(
    labels: np.ndarray, key: np.ndarray, units: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """Each sample's fold. Units (subjects or samples, coded from 0) are dealt in turn, class by class.

    So a rare class is spread out; a subject counts for the rarest among its samples. ``key`` is any number
    that tells samples apart: shuffling from its order makes the rows' order and classes' names irrelevant.
    """
    sizes = np.bincount(units)
    rarity = np.argsort(np.lexsort((np.round(np.bincount(labels, key), 8), np.bincount(labels))))
    rarest = np.full(sizes.size, rarity.size)
    np.minimum.at(rarest, units, rarity[labels])
    lots = np.empty(sizes.size)
    lots[np.argsort(np.round(np.bincount(units, key), 8), kind="stable")] = random.random(sizes.size)
    folds = np.empty(sizes.size, np.int64)
    folds[np.lexsort((lots, -sizes, rarest))] = np.arange(sizes.size) % count
    return folds[units]


def training_weights(weights: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """A batch's weights: the fit to all samples first, then one without each fold."""
    return weights * (folds != np.arange(-1, folds.max() + 1)[:, None])


def held_out(predictor: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """From such a batch's predictor, each sample's from the fit without it: predictors × samples."""
    return predictor[folds + 1, :, np.arange(folds.size)].T
