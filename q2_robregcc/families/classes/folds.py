"""Folds that give each class its share and keep a subject's samples together."""

import numpy as np

from q2_robregcc.study.folds import deal_folds
from q2_robregcc.study.sampling import Sampling


def class_folds(
    labels: np.ndarray, key: np.ndarray, units: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """Each sample's fold. Units (subjects or samples, coded from 0) are dealt in turn, class by class.

    So a rare class is spread out; a subject counts for the rarest among its samples. ``key`` is any number
    that tells samples apart: shuffling from its order makes the rows' order and classes' names irrelevant.
    """
    sampling = Sampling(units)
    rarity = np.argsort(np.lexsort((np.round(np.bincount(labels, key), 8), np.bincount(labels))))
    lots = np.empty(sampling.count)
    lots[np.argsort(np.round(np.bincount(units, key), 8), kind="stable")] = random.random(lots.size)
    return deal_folds(sampling, count, [-lots[units]], strata=rarity[labels])
