"""What a Cox fit says of its own records, and of proportional hazards.

A sound sample's cumulative hazard at its event is exponential, so outliving many expected events is rare. An
early event can always be bad luck, and is never flagged.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr
from scipy.stats import rankdata

from q2_robregcc.families.survival.loss import RiskSets, cox_regression
from q2_robregcc.families.survival.outcome import risk_sets
from q2_robregcc.families.survival.settings import CONSTANTS
from q2_robregcc.notices import Notice
from q2_robregcc.solver.design import Design
from q2_robregcc.stats.selection import select
from q2_robregcc.stats.working_model import Subjects, working_model
from q2_robregcc.study.study import Study


class Judgement(NamedTuple):
    """Each sample's ``expected`` events by its time, and two adjustments of the chance to outlive so many.

    ``p_values`` are Holm's, which bound the chance of any false flag, beside true faults too. ``doubts`` are
    Simes's, so that a crowd of faults shows more than one would.
    """

    expected: np.ndarray
    p_values: np.ndarray
    doubts: np.ndarray


def soundness(sets: RiskSets, risks: np.ndarray, weights: np.ndarray, odds: float) -> np.ndarray:
    """Each record's chance to be right, if with these ``odds`` a sample's event would never be entered."""
    free = np.exp(-np.minimum(sets.evaluate(risks, weights), 300))
    return np.where(sets.events > 0, 1.0, free / (free + odds))


def fault_odds(weights: np.ndarray) -> float:
    """The odds of a lost event, from each record's ``soundness``."""
    return max(1 / weights.mean() - 1, 1e-6)


def judge_records(
    sets: RiskSets, risks: np.ndarray, weights: np.ndarray, blur: np.ndarray | float = CONSTANTS.frailty
) -> Judgement:
    """From ``risks`` with a gamma error, whose variance is the ``blur`` and more for few events.

    Each adjustment counts only the samples whose risk is high enough to give as small a chance before the
    study ends (Tarone).
    """
    # An event's sample outlived only what came before, which matters where times are coarse.
    outlived = np.where(sets.events > 0, np.nextafter(sets.times, -np.inf), sets.times)
    order = np.lexsort((-outlived, sets.strata))
    at_risk = pd.Series(weights[order]).groupby(sets.strata[order]).cumsum().to_numpy()
    ends = np.full(sets.strata.max() + 1, -1.0)
    np.maximum.at(ends, sets.strata[order], np.where(at_risk >= CONSTANTS.least_at_risk, outlived[order], -1))
    times = np.array([np.minimum(outlived, ends[sets.strata]), ends[sets.strata]])
    hazards = sets.baseline(risks, weights, times, sets.strata) * np.exp(np.minimum(risks, 300))
    variance = blur + CONSTANTS.learning / max(sets.events.sum(), 1)
    chances, least = (1 + variance * hazards) ** (-1 / variance)
    able, reached = (
        np.searchsorted(np.sort(each), chances * (1 + 1e-9), "right") for each in (least, chances)
    )
    smaller = np.searchsorted(np.sort(chances), chances * (1 - 1e-9))
    rising = np.argsort(chances, kind="stable")
    p_values, doubts = np.empty((2, risks.size))
    p_values[rising] = np.maximum.accumulate((chances * (able - smaller))[rising])
    doubts[rising[::-1]] = np.minimum.accumulate((chances * able / reached)[rising[::-1]])
    return Judgement(hazards[0], np.minimum(p_values, 1.0), np.minimum(doubts, 1.0))


def second_look(study: Study, design: Design, held_out: np.ndarray, weights: np.ndarray) -> Judgement:
    """Under a sharper hazard: the ``held_out`` risks, and beside them the clearest taxa with no shrinkage.

    A penalised fit blurs each risk so much that a sound record at a modest risk can pass for a lost event.
    """
    sets = risk_sets(study)
    clusters = [each for codes in study.sampling.levels if (each := Subjects.of(codes, weights >= 0))]
    risks, chosen = held_out, np.empty(0, int)
    for _ in range(CONSTANTS.selections):
        scores = (sets.events - sets.evaluate(risks, weights)) * weights
        curvatures = np.average(sets.events, weights=weights) * weights
        model = working_model(design.features, design.groups, design.free[1:].T, risks, scores, curvatures)
        chosen = select(model, np.bincount(chosen, minlength=design.p), clusters).support
        columns = np.vstack([held_out, design.features[chosen], design.free[1:]])
        values = np.linalg.lstsq(columns.T, risks, rcond=1e-8)[0]
        precisions = np.full(values.size, CONSTANTS.sharper_precision)
        for _ in range(CONSTANTS.sharper_rounds):
            values, information = cox_regression(sets, weights, columns, 0 * values, precisions, values)
            risks = values @ columns
            weights = soundness(sets, risks, weights, fault_odds(weights))
    shares = weights * sets.evaluate(risks, weights)
    centred = columns - (columns @ shares / shares.sum())[:, None]
    variances = np.sum(centred * np.linalg.solve(information, centred), axis=0)
    return judge_records(sets, risks, weights, CONSTANTS.own_error * variances)


def proportionality_notices(
    study: Study, scores: np.ndarray, risks: np.ndarray, weights: np.ndarray
) -> list[Notice]:
    """Grambsch and Therneau's (1994) trend test, for the taxa's held-out ``scores`` and each covariate.

    The events of one unit count as one draw.
    """
    sets, columns = risk_sets(study), np.vstack([scores, study.own_covariates.T])
    names = ["the taxa's score", *map(repr, study.covariate_coding.names)]
    varying, seen = np.flatnonzero(np.ptp(columns, axis=1) > 0), sets.events * weights > 0
    if not varying.size or np.unique(study.sampling.units[seen]).size < CONSTANTS.few_events:
        return []
    columns = (columns - columns.mean(axis=1, keepdims=True))[varying] / columns[varying].std(
        axis=1, keepdims=True
    )
    residuals, ranks = sets.schoenfeld(risks, weights, columns)[:, seen], rankdata(sets.times[seen])
    products = (residuals - residuals.mean(axis=1, keepdims=True)) * (ranks - ranks.mean())
    units = np.unique(study.sampling.units[seen], return_inverse=True)[1]
    count = units.max() + 1
    spread = np.array([np.bincount(units, row - row.mean()) for row in products]).std(axis=1)
    statistics = products.sum(axis=1) / np.sqrt(count) / np.maximum(spread, 1e-6)
    p_values = 2 * stdtr(count - 2, -np.abs(statistics))
    told = [
        f"that of {names[place]} {'rises' if statistic > 0 else 'falls'} (p = {p:.1g})"
        for place, statistic, p in zip(varying, statistics, p_values, strict=True)
        if p * varying.size <= CONSTANTS.proportional_level
    ]
    notice = Notice(
        "not-proportional",
        "The hazards are clearly not proportional. A hazard ratio should hold over time, but "
        f"{' and '.join(told)}. So each ratio is an average over the follow-up, predicted survival is less "
        "exact, and a flag may only mark someone who outlived an early risk. To avoid that, end the "
        "follow-up earlier.",
    )
    return [notice] if told else []
