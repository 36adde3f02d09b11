"""Times to an event: the usual curves, Harrell's concordance, and the Brier score under censoring."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import betaincinv

from q2_robregcc.stats.measures import Estimate, about, as_if_even, jeffreys, share_of

_BLOCK = 1 << 21  # pairs that are compared at a time
_FEWEST_TRIALS = 5  # for the concordance to be about normal
_MOST_GROUPS = 200  # More units are pooled into so many, which show a variance as well.
_LEAST_FOLLOWED = 0.05  # So no sample stands for more than twenty that were censored.


def kaplan_meier(times: np.ndarray, events: np.ndarray) -> pd.Series:
    """By time: the share that is free of the event just after it."""
    distinct, places, leaving = np.unique(times, return_inverse=True, return_counts=True)
    at_risk = np.cumsum(leaving[::-1])[::-1]
    return pd.Series(np.cumprod(1 - np.bincount(places, events) / at_risk), distinct)


def aalen_johansen(
    times: np.ndarray, events: np.ndarray, competing: np.ndarray, units: np.ndarray
) -> pd.DataFrame:
    """By time: the cumulative ``incidence`` of the event, and its band's ``lower`` and ``upper`` ends.

    With nothing ``competing``, it is one less the Kaplan–Meier curve. Its variance is the summed square
    of each unit's influence, which for single samples is Greenwood's.
    """
    distinct, places = np.unique(times, return_inverse=True)
    groups = np.unique(units, return_inverse=True)[1] % _MOST_GROUPS

    def by_group(values: np.ndarray) -> np.ndarray:
        return sparse.coo_matrix((values, (groups, places))).toarray()

    at_risk = np.cumsum(by_group(np.ones(times.size))[:, ::-1], axis=1)[:, ::-1]
    own, ended = by_group(1.0 * events), by_group(1.0 * events + competing)
    everyone = at_risk.sum(axis=0)
    hazards, any_hazards = own.sum(axis=0) / everyone, ended.sum(axis=0) / everyone
    free_before = np.r_[1, np.cumprod(1 - any_hazards)[:-1]]
    incidence = np.minimum(np.cumsum(free_before * hazards), 1)

    # Each group's influence on the log of the share that was free before, and then on the incidence.
    steps = (any_hazards * at_risk - ended) / np.maximum(everyone - ended.sum(axis=0), 1)
    on_free = np.cumsum(steps, axis=1) - steps
    influence = np.cumsum(free_before * ((own - hazards * at_risk) / everyone + hazards * on_free), axis=1)
    followed = np.where(incidence > 0, as_if_even(at_risk[:, 0]), np.count_nonzero(at_risk, axis=0))
    lower, upper = jeffreys(incidence, np.sum(influence**2, axis=0), followed, times.size)
    return pd.DataFrame({"incidence": incidence, "lower": lower, "upper": upper}, distinct)


def median_follow_up(times: np.ndarray, events: np.ndarray) -> float:
    """By the reverse Kaplan–Meier curve; NaN if too few were censored to tell."""
    followed = kaplan_meier(times, 1 - events)
    return float(followed.index[followed <= 0.5 + 1e-12].min())


def step_values(curve: pd.Series, times: np.ndarray, start: float, side: str = "right") -> np.ndarray:
    """A step function's values at these times or, from the left ``side``, just before them."""
    return np.r_[start, curve.to_numpy()][curve.index.searchsorted(times, side)]


def concordance(
    times: np.ndarray,
    events: np.ndarray,
    risks: np.ndarray,
    units: np.ndarray,
    strata: np.ndarray | None = None,
) -> Estimate:
    """The share of pairs in which the first to have the event has the higher risk; a tie counts half.

    Only samples of one of the ``strata`` are compared. One that is censored at an event's time outlasts it.
    """
    ranks, risks = 2 * np.unique(times, return_inverse=True)[1] + (events <= 0), risks.round(10)
    right, pairs, apart = *np.zeros((2, times.size)), False
    for rows in pd.Series(ranks).groupby(0 * ranks if strata is None else strata).indices.values():
        firsts = rows[events[rows] > 0]
        for block in np.array_split(firsts, 1 + firsts.size * rows.size // _BLOCK):
            compared = ranks[block, None] < ranks[rows]
            credit = compared * (1 + np.sign(risks[block, None] - risks[rows])) / 2
            apart = apart or bool((compared & (units[block, None] != units[rows])).any())
            for total, values in ((right, credit), (pairs, compared)):
                total[block] += values.sum(axis=1)
                total[rows] += values.sum(axis=0)
    if not pairs.any():
        return Estimate(np.nan)
    if not apart:  # Each pair is one trial of one unit, though both its samples have counted it.
        return share_of(right / 2, units, pairs / 2)
    share = float(right.sum() / pairs.sum())
    lower, upper = np.clip(about(share, 2 * (right - share * pairs) / pairs.sum(), units)[1:], 0, 1)
    # Few pairs may all agree by luck. Those that share no sample are independent trials.
    trials = max(min(np.unique(units[events > 0]).size, np.unique(units).size // 2), 1)
    if share in (0, 1) or trials < _FEWEST_TRIALS:
        ends = betaincinv(trials * share + 0.5, trials * (1 - share) + 0.5, [0.025, 0.975])
        lower, upper = min(lower, ends[0]), max(upper, ends[1])
    return Estimate(share, float(lower), float(upper))


def ipcw_outcomes(
    times: np.ndarray, endings: np.ndarray, horizons: np.ndarray, followed: pd.Series
) -> tuple[np.ndarray, np.ndarray]:
    """Samples × horizons: whether the event had come, and the sample's weight there.

    An ending is positive for the event, negative for a competing one, and 0 if censored. A sample that was
    censored before a horizon has no weight there, and the others stand for it, by the inverse probability of
    censoring (IPCW; Graf et al. 1999). ``followed`` is the Kaplan–Meier curve of the censoring.
    """
    ended = (times[:, None] <= horizons) & (endings[:, None] > 0)
    known = (endings[:, None] != 0) | (times[:, None] >= horizons)
    shares = step_values(followed, np.minimum(times[:, None], horizons).ravel(), 1.0, "left")
    return ended, known / np.maximum(shares, _LEAST_FOLLOWED).reshape(known.shape)


def ipcw_brier_errors(
    times: np.ndarray, endings: np.ndarray, chances: np.ndarray, horizons: np.ndarray, followed: pd.Series
) -> np.ndarray:
    """Each sample's squared error, over the ``horizons``, of its ``chances`` not to have had the event."""
    ended, weights = ipcw_outcomes(times, endings, horizons, followed)
    return (weights * (chances - ~ended) ** 2).mean(axis=1)


def headline_time(times: np.ndarray, events: np.ndarray) -> float:
    """The median time to the event or, if most never have it, the last that a fifth are followed to."""
    free = kaplan_meier(times, events)
    last = np.sort(times[events > 0])
    last = last[: max(np.searchsorted(last, np.quantile(times, 0.8), "right"), 1)][-1]
    return float(min([last, *free.index[free <= 0.5 + 1e-12]]))
