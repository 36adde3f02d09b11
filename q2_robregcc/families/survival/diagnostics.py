"""What a Cox fit says of its own records, and of proportional hazards.

A sound sample's cumulative hazard at its event is exponential, so outliving many expected events is rare. An
early event can always be bad luck, and is never flagged.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtr
from scipy.stats import rankdata

from q2_robregcc.families.survival.loss import RiskSets
from q2_robregcc.families.survival.outcome import risk_sets
from q2_robregcc.families.survival.settings import CONSTANTS
from q2_robregcc.notices import Notice
from q2_robregcc.study.study import Study


def _tail(expected: np.ndarray, events: float) -> np.ndarray:
    """The chance of outliving so many expected events, under a gamma error in the hazard."""
    variance = CONSTANTS.frailty + CONSTANTS.learning / events
    return (1 + variance * expected) ** (-1 / variance)


def soundness(sets: RiskSets, risks: np.ndarray, weights: np.ndarray, odds: float) -> np.ndarray:
    """Each record's chance to be right, if with these ``odds`` a sample's event would never be entered."""
    free = np.exp(-np.minimum(sets.evaluate(risks, weights), 300))
    return np.where(sets.events > 0, 1.0, free / (free + odds))


def judge_records(sets: RiskSets, risks: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's expected events by its time, from held-out ``risks``, and its adjusted p-value.

    The adjustment is Simes's, so that a crowd of faults shows more than one would. Each p-value counts only
    the samples whose risk is high enough to give one as small before the study ends (Tarone).
    """
    # An event's sample outlived only what came before, which matters where times are coarse.
    outlived = np.where(sets.events > 0, np.nextafter(sets.times, -np.inf), sets.times)
    order = np.lexsort((-outlived, sets.strata))
    at_risk = pd.Series(weights[order]).groupby(sets.strata[order]).cumsum().to_numpy()
    ends = np.full(sets.strata.max() + 1, -1.0)
    np.maximum.at(ends, sets.strata[order], np.where(at_risk >= CONSTANTS.least_at_risk, outlived[order], -1))
    times = np.array([np.minimum(outlived, ends[sets.strata]), ends[sets.strata]])
    expected, most = sets.baseline(risks, weights, times, sets.strata) * np.exp(np.minimum(risks, 300))
    able, reached = (
        risks.size - np.searchsorted(np.sort(each), expected * (1 - 1e-9)) for each in (most, expected)
    )
    order, p_values = np.argsort(expected, kind="stable"), np.empty(risks.size)
    p_values[order] = np.minimum.accumulate(
        (_tail(expected, max(sets.events.sum(), 1)) * able / np.maximum(reached, 1))[order]
    )
    return expected, np.minimum(p_values, 1.0)


def proportionality_notices(
    study: Study, scores: np.ndarray, risks: np.ndarray, weights: np.ndarray
) -> list[Notice]:
    """Grambsch and Therneau's (1994) trend test, for the taxa's held-out ``scores`` and each covariate."""
    sets, columns = risk_sets(study), np.vstack([scores, study.own_covariates.T])
    names = ["the taxa's score", *map(repr, study.covariate_coding.names)]
    varying, seen = np.flatnonzero(np.ptp(columns, axis=1) > 0), sets.events * weights > 0
    if not varying.size or seen.sum() < CONSTANTS.few_events:
        return []
    columns = (columns - columns.mean(axis=1, keepdims=True))[varying] / columns[varying].std(
        axis=1, keepdims=True
    )
    residuals, ranks = sets.schoenfeld(risks, weights, columns)[:, seen], rankdata(sets.times[seen])
    products = (residuals - residuals.mean(axis=1, keepdims=True)) * (ranks - ranks.mean())
    statistics = products.mean(axis=1) * np.sqrt(seen.sum()) / np.maximum(products.std(axis=1), 1e-6)
    p_values = 2 * stdtr(seen.sum() - 2, -np.abs(statistics))
    told = [
        f"that of {names[place]} {'rises' if statistic > 0 else 'falls'} (p = {p:.1g})"
        for place, statistic, p in zip(varying, statistics, p_values, strict=True)
        if p * varying.size <= CONSTANTS.proportional_level
    ]
    notice = Notice(
        "not-proportional",
        "The hazards are clearly not proportional. A hazard ratio should hold over time, but "
        f"{' and '.join(told)}. So each ratio is an average over the follow-up, predicted survival is less "
        "exact, and a flag may only mark someone who outlived an early risk. Censor at an earlier time.",
    )
    return [notice] if told else []
