"""The share of the baseline's held-out error that the microbiome removes, with no say for outliers."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from q2_robregcc.families.base import Family, HeldOut
from q2_robregcc.study import Study
from q2_robregcc.verdict import Gain


def bounded_errors(family: Family, study: Study, held_out: HeldOut) -> np.ndarray:
    """Each sample's error and, in a second row, the baseline's.

    Neither counts past the family's gross error, and a sample that is gross for both counts for nothing. Of
    the two baselines, the better one is the one to beat.
    """
    errors, *baselines = (
        family.errors(study.outcome, predictions)
        for predictions in (held_out.predictions, held_out.baseline, held_out.robust_baseline)
    )
    gross = min(family.gross_error(study, baseline) for baseline in baselines)
    baseline = min(baselines, key=lambda each: float(np.minimum(each, gross).sum()))
    both = np.array([errors, baseline])
    return np.minimum(both, gross) * (both <= gross).any(axis=0)


def error_ratio(errors: np.ndarray) -> float:
    """Of ``bounded_errors``: below 1 if the microbiome helps. A baseline without error cannot be beaten."""
    own, baseline = errors.sum(axis=1)
    return float(own / baseline) if baseline > 0 else 1.0


def measure_gain(family: Family, study: Study, splits: Sequence[HeldOut]) -> Gain:
    """The interval allows for the draw of subjects (by the delta method) and for the luck of one split."""
    errors = np.array([bounded_errors(family, study, split) for split in splits])
    ratios, mean = np.array([error_ratio(each) for each in errors]), errors.mean(axis=0)
    ratio = error_ratio(mean)
    units = np.unique(study.units, return_inverse=True)[1]
    influence = np.bincount(units, mean[0] - ratio * mean[1]) / (mean[1].sum() or 1.0)
    variance = influence.size * influence.var(ddof=1) + ratios.var(ddof=min(ratios.size - 1, 1))
    reach = float(stdtrit(influence.size - 1, 0.975) * np.sqrt(variance))
    return Gain(1 - ratio, 1 - ratio - reach, min(1 - ratio + reach, 1.0), 1 - float(ratios.max()))
