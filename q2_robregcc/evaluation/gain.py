"""The share of the baseline's held-out error that the microbiome removes, with no say for outliers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from q2_robregcc.evaluation.constants import CHECKS
from q2_robregcc.families.base import HeldOut
from q2_robregcc.records.verdict import NOTHING, Check, Gain
from q2_robregcc.study import Study


def bounded_errors(study: Study, held_out: HeldOut) -> np.ndarray:
    """Each sample's error and, in a second row, the baseline's.

    Neither counts past the outcome's gross error, and a sample that is gross for both counts for nothing. Of
    the two baselines, the better one is the one to beat.
    """
    errors, *baselines = held_out.losses[:3]
    gross = min(map(study.outcome.gross_loss, baselines))
    baseline = min(baselines, key=lambda each: float(np.minimum(each, gross).sum()))
    both = np.array([errors, baseline])
    return np.minimum(both, gross) * (both <= gross).any(axis=0)


def error_ratio(errors: np.ndarray) -> float:
    """Of ``bounded_errors``: below 1 if the microbiome helps. A baseline without error cannot be beaten."""
    own, baseline = errors.sum(axis=1)
    return float(own / baseline) if baseline > 0 else 1.0


def measure_gain(study: Study, splits: Sequence[HeldOut]) -> Gain:
    """The interval allows for the draw of subjects (by the delta method) and for the luck of one split."""
    errors = np.array([bounded_errors(study, split) for split in splits])
    ratios, mean = np.array([error_ratio(each) for each in errors]), errors.mean(axis=0)
    ratio = error_ratio(mean)
    influence = np.bincount(study.sampling.units, mean[0] - ratio * mean[1]) / (mean[1].sum() or 1.0)
    variance = influence.size * influence.var(ddof=1) + ratios.var(ddof=min(ratios.size - 1, 1))
    reach = float(stdtrit(influence.size - 1, 0.975) * np.sqrt(variance))
    return Gain(1 - ratio, 1 - ratio - reach, min(1 - ratio + reach, 1.0), 1 - float(ratios.max()))


def against_nothing(study: Study, splits: Sequence[HeldOut], gain: Gain) -> list[Check]:
    """A check, if the covariates are so misleading that ignoring them is the harder baseline to beat."""
    bare = measure_gain(study, [replace(split, losses=split.losses[[0, 3, 3]]) for split in splits])
    if not study.covariates.size or bare.value >= gain.value:
        return []
    levels = study.covariate_coding.levels
    column = max(levels, key=lambda name: len(levels[name]), default=None)
    if column is None or len(levels[column]) < CHECKS.many:
        return [Check(NOTHING, None, None, bare)]
    return [Check(NOTHING, column, len(levels[column]), bare)]
