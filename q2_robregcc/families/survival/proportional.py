"""Whether a hazard ratio holds over time: Grambsch and Therneau's trend in Schoenfeld's residuals."""

import numpy as np
from scipy.special import stdtr
from scipy.stats import rankdata

from q2_robregcc.families.survival.constants import CONSTANTS
from q2_robregcc.families.survival.outcome import risk_sets
from q2_robregcc.study import Study


def proportionality_notices(
    study: Study, scores: np.ndarray, risks: np.ndarray, weights: np.ndarray
) -> list[str]:
    """For the taxa's held-out ``scores``, and for each covariate."""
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
    notice = (
        "The hazards are clearly not proportional. A hazard ratio should hold over time, but "
        f"{' and '.join(told)}. So each ratio is an average over the follow-up, predicted survival is less "
        "exact, and a flag may only mark someone who outlived an early risk. Censor at an earlier time, or "
        "give such a covariate to --p-cohort."
    )
    return [notice] if told else []
