"""Times to an event: Kaplan and Meier's curve, Harrell's concordance, and the Brier score under censoring."""

import numpy as np
import pandas as pd

from q2_robregcc.stats.measures import Estimate, about

_BLOCK = 1 << 21  # pairs that are compared at a time
_LEAST_FOLLOWED = 0.05  # So no sample stands for more than twenty that were censored.


def kaplan_meier(times: np.ndarray, events: np.ndarray) -> pd.DataFrame:
    """By time: the share that is ``free`` of the event just after it, with Greenwood's 95% interval."""
    distinct, codes = np.unique(times, return_inverse=True)
    at_risk, dying = np.cumsum(np.bincount(codes)[::-1])[::-1], np.bincount(codes, events)
    free = np.cumprod(1 - dying / at_risk)
    variance = np.cumsum(dying / (at_risk * np.maximum(at_risk - dying, 1)))
    # On the log–log scale, so that it stays between 0 and 1.
    reach = np.exp(1.96 * np.sqrt(variance) / -np.log(np.clip(free, 1e-300, 1 - 1e-12)))
    return pd.DataFrame({"free": free, "lower": free**reach, "upper": free ** (1 / reach)}, distinct)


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
    ranks, risks = 2 * np.unique(times, return_inverse=True)[1] + (events == 0), risks.round(10)
    right, pairs = np.zeros((2, times.size))
    for rows in pd.Series(ranks).groupby(0 * ranks if strata is None else strata).indices.values():
        firsts = rows[events[rows] > 0]
        for block in np.array_split(firsts, 1 + firsts.size * rows.size // _BLOCK):
            compared = ranks[block, None] < ranks[rows]
            credit = compared * (1 + np.sign(risks[block, None] - risks[rows])) / 2
            for total, values in ((right, credit), (pairs, compared)):
                total[block] += values.sum(axis=1)
                total[rows] += values.sum(axis=0)
    if not pairs.any():
        return Estimate(np.nan)
    share = right.sum() / pairs.sum()
    return Estimate(*np.clip(about(share, 2 * (right - share * pairs) / pairs.sum(), units), 0, 1).tolist())


def ipcw_brier_errors(
    times: np.ndarray, events: np.ndarray, chances: np.ndarray, horizons: np.ndarray, followed: pd.Series
) -> np.ndarray:
    """Each sample's squared error, over the ``horizons``, of its ``chances`` to be free of the event.

    A sample that was censored before a horizon has no error there, and the others stand for it: they are
    weighted by the inverse probability of censoring (IPCW; Graf et al. 1999).
    ``followed`` is the Kaplan–Meier curve of the censoring.
    """
    ended = (times[:, None] <= horizons) & (events[:, None] > 0)
    known = ended | (times[:, None] >= horizons)
    shares = step_values(followed, np.minimum(times[:, None], horizons).ravel(), 1.0, "left")
    return (known * (chances - ~ended) ** 2 / np.maximum(shares, _LEAST_FOLLOWED).reshape(known.shape)).mean(
        axis=1
    )


def headline_time(times: np.ndarray, events: np.ndarray) -> float:
    """The median time to the event or, if most never have it, the last that a fifth are followed to."""
    free = kaplan_meier(times, events)["free"]
    last = np.sort(times[events > 0])
    last = last[: max(np.searchsorted(last, np.quantile(times, 0.8), "right"), 1)][-1]
    return float(min([last, *free.index[free <= 0.5]]))
