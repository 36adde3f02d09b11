"""What takes several contrasts together: the pairs of classes, or the levels of a column."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from q2_robregcc.stats.linear_model import ROUNDING
from q2_robregcc.stats.taxa.constants import CONSTANTS
from q2_robregcc.stats.taxa.fold_changes import FoldChanges


def with_shared_variances(pairs: Sequence[FoldChanges], ranks: float) -> list[FoldChanges]:
    """The pairs of classes, each with some of the others' degrees of freedom. Small classes need them.

    ``ranks`` is how many independent comparisons the units hold in all: one each, or in a block one less than
    its classes.
    """
    sizes = np.array([each.contrast.sizes @ each.contrast.sizes for each in pairs])[:, None]
    # The scarcer a taxon is in a pair, the noisier its fold change is there.
    scarcity = sizes / np.maximum([each.response for each in pairs], ROUNDING)
    noises = np.array([each.error**2 for each in pairs]) / scarcity
    known = np.isfinite(noises)
    overall = np.nansum(noises, axis=0) / np.maximum(known.sum(axis=0), 1)
    shared = []
    for pair, noise, unit in zip(pairs, noises, scarcity, strict=True):
        own = pair.contrast.freedom
        others = max(ranks * own / pair.contrast.units.size - own, 0)
        taken = min(CONSTANTS.borrowed / others, 1) if others else 0.0
        weight = taken * (own + others) / (own + taken * others)
        error = np.sqrt(unit * (weight * overall + (1 - weight) * noise))
        shared.append(replace(pair, error=error, freedom=pair.freedom + taken * others))
    return shared


def simes(p_values: np.ndarray) -> np.ndarray:
    """For each column, the p-value that all of its rows' hypotheses hold. NaN takes no part."""
    counts = np.isfinite(p_values).sum(axis=0)
    places = np.arange(1, len(p_values) + 1)[:, None]
    return np.fmin.reduce(np.sort(p_values, axis=0) * counts / places, axis=0)


def differences(levels: Sequence[FoldChanges], units: int) -> np.ndarray:
    """Each taxon's p-value that its effect is the same in all levels. It takes two that have one.

    Each level is compared with the mean of all, weighted by precision. A unit may be in several levels.
    """
    effects = np.nan_to_num([each.effect for each in levels])
    precisions = np.nan_to_num([each.error**-2 for each in levels])
    weights = precisions / np.maximum(precisions.sum(axis=0), 1e-300)
    # Scores whose squares add up to the level's variance also give the covariances between levels.
    parts = [_of_length(each.scores, np.nan_to_num(each.error)) for each in levels]
    mean_parts = np.zeros((effects.shape[1], units))
    for each, part, weight in zip(levels, parts, weights, strict=True):
        mean_parts[:, each.contrast.units] += weight[:, None] * part
    mean = (weights * effects).sum(axis=0)
    mean_variance = np.square(mean_parts).sum(axis=1)
    mean_doubt = (weights / [each.freedom for each in levels]).sum(axis=0)  # a reciprocal of freedom
    p_values = []
    for each, part, weight in zip(levels, parts, weights, strict=True):
        covariance = (part * mean_parts[:, each.contrast.units]).sum(axis=1)
        variance = np.maximum(each.error**2 - 2 * covariance + mean_variance, ROUNDING**2)
        freedom = 1 / np.maximum((1 - 2 * weight) / each.freedom + mean_doubt, 1e-12)
        p_values.append(2 * stdtr(freedom, -np.abs(each.effect - mean) / np.sqrt(variance)))
    return np.where((precisions > 0).sum(axis=0) > 1, simes(np.array(p_values)), np.nan)


def _of_length(rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return rows * (lengths / np.maximum(np.linalg.norm(rows, axis=1), 1e-300))[:, None]
