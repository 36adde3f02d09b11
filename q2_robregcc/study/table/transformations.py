"""Recognise a table whose values are roots or logs of abundances, or only mark presence.

Each usual transformation is undone, to see whether whole reads or one total for all samples come back.
Rounding has often spoilt the rare features by then, so such a table is refused rather than restored.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_BY_CHANCE = 1e-3  # that true abundances show a pattern which is taken as proof
_LARGEST_LOG = 45  # Even in base 2, it stands for more cells than a gut holds.
_SMALLEST_VALUES = 30  # Only small counts stay apart once their roots or logs are rounded.
_FEWEST_FEATURES = 5  # in a sample, for its total to tell anything
_MANY_SAMPLES = 20
_FEWEST_FOR_SHAPE = 11  # samples, and features
_MOST_SKEW_OF_LOGS = 1.5  # Abundances have a long upper tail, and so a skewness of 3 or far more.
_WHOLES = (1, 100, 1e4, 1e6)  # what relative abundances usually add up to
_EXCESS = 1.05  # Rounding can lift a total this far over the whole.


@dataclass(frozen=True)
class Transformation:
    name: str
    apply: Callable[[np.ndarray], np.ndarray]
    undo: Callable[[np.ndarray], np.ndarray]


def _logs(base: float, name: str) -> Transformation:
    unit = np.log(base)
    return Transformation(f"base-{name} logs", lambda x: np.log1p(x) / unit, lambda x: np.expm1(x * unit))


_ARCSINES = "arcsine square roots"
_TRANSFORMATIONS = (
    Transformation("square roots (as from the Hellinger transformation)", np.sqrt, np.square),
    Transformation("fourth roots", lambda x: x**0.25, lambda x: x**4),
    _logs(np.e, "e"),
    _logs(2, "2"),
    _logs(10, "10"),
)


def recognise_transformation(samples: np.ndarray) -> str | None:
    """What these dense rows of a table hold instead of abundances, or None if they can be abundances."""
    values = samples[samples > 0]
    if not values.size:
        return None
    rich = samples[np.count_nonzero(samples, axis=1) >= _FEWEST_FEATURES]
    if _marks_presence(rich):
        return "only presence and absence"
    if (values == np.rint(values)).all():
        return None
    for transformation in _TRANSFORMATIONS:
        if _gives_reads(values, transformation):
            return f"{transformation.name} of counts"
    totals = rich.sum(axis=1)
    if any(np.allclose(totals, whole, rtol=0.005) for whole in _WHOLES):
        return None
    return _of_shares(rich) or ("logs" if _shaped_like_logs(rich) else None)


def _marks_presence(samples: np.ndarray) -> bool:
    """Whether each sample has one value for all that it holds, and lacks something."""
    present = samples > 0
    level = samples.max(axis=1, keepdims=True)
    return bool(len(samples) >= 3 and not present.all() and (samples == present * level).all())


def _gives_reads(values: np.ndarray, transformation: Transformation) -> bool:
    """Whether the smallest values are all what whole numbers become, as exactly as they were written."""
    smallest = np.unique(values)[:_SMALLEST_VALUES]
    smallest = smallest[(smallest != np.rint(smallest)) & (smallest < _LARGEST_LOG)]
    step = next((0.1**digits for digits in (1, 2) if np.allclose(smallest, smallest.round(digits))), 1e-3)
    reads = np.rint(transformation.undo(smallest))
    exact = transformation.apply(reads)
    if (np.abs(exact - smallest) > 0.51 * step).any() or (reads == 0).any():
        return False
    distinct = np.unique(reads)
    gaps = transformation.apply(distinct + 1) - transformation.apply(distinct)
    return bool(distinct.size >= 5 and np.prod(step / np.maximum(gaps, step)) < _BY_CHANCE)


def _of_shares(samples: np.ndarray) -> str | None:
    """The transformation of relative abundances that the samples' totals give away, if any."""
    totals = samples.sum(axis=1)
    bounded = samples.max() <= _EXCESS * np.pi / 2
    with np.errstate(over="ignore", invalid="ignore"):
        undone = {each.name: each.undo(samples) for each in _TRANSFORMATIONS}
        if bounded:
            undone[_ARCSINES] = np.sin(samples) ** 2
        fitting = [
            name for name, shares in undone.items() if _evens(totals, shares) or _nears_whole(totals, shares)
        ]
    if fitting:
        best = min(fitting, key=lambda name: _spread(undone[name].sum(axis=1)))
        return f"{best} of relative abundances"
    # However many features were dropped: shares never add up to more than 1, but their roots do.
    if bounded and len(samples) >= _MANY_SAMPLES and np.median(totals) > _EXCESS:
        restored = undone[_ARCSINES].sum(axis=1)
        if restored.max() <= _EXCESS and np.median(restored) >= 0.1:
            return f"square roots or {_ARCSINES} of relative abundances"
    return None


def _evens(totals: np.ndarray, shares: np.ndarray) -> bool:
    """Whether the ``shares`` have totals too alike for chance, and not for one constant feature's sake."""
    restored = shares.sum(axis=1)
    rows = np.argsort(-restored)
    if rows.size >= _MANY_SAMPLES:
        rows = rows[: rows.size // 2]  # These lost least if features were dropped.
    usual = min(_spread(totals[rows]), _spread(shares[rows].max(axis=1)))
    if not usual > 1e-3:
        return False
    evened = _spread(restored[rows]) / usual
    return bool(evened < 0.25 and evened ** (rows.size - 1) < _BY_CHANCE**2)


def _nears_whole(totals: np.ndarray, shares: np.ndarray) -> bool:
    """Whether the ``shares`` all add up to a usual whole or a little less, as they would not by chance."""
    if totals.max() <= _EXCESS or 90 <= totals.max() <= 100 * _EXCESS:
        return False  # The values may be shares as they are, less some features.
    restored = shares.sum(axis=1)
    if len(totals) >= _FEWEST_FOR_SHAPE and _spread(restored) > 0.5 * _spread(shares.max(axis=1)):
        return False  # Samples that resemble each other can all lie near a whole by one chance.
    for whole in _WHOLES:
        shortfall = float(np.abs(np.log(restored / whole)).mean())
        if restored.max() <= _EXCESS * whole and shortfall < 0.5 and shortfall ** len(totals) < _BY_CHANCE:
            return True
    return False


def _shaped_like_logs(samples: np.ndarray) -> bool:
    """Whether the values are small and lack a long tail, and yet are not drawn alike for every feature."""
    if min(samples.shape) < _FEWEST_FOR_SHAPE or not _EXCESS < samples.max() < _LARGEST_LOG:
        return False
    # Each sample's floor is left aside, since its zeros may have been replaced.
    floors = np.where(samples > 0, samples, np.inf).min(axis=1, keepdims=True)
    values = samples[samples > floors]
    if not values.size:
        return False
    skewness = np.mean((values - values.mean()) ** 3) / max(values.std() ** 3, 1e-300)
    if (samples == 0).mean() > 0.01:
        return bool(skewness < _MOST_SKEW_OF_LOGS)
    # A few features that every sample has can lack a tail by chance, so allow two standard errors.
    doubt = 2 * np.sqrt(6 / samples.shape[1])
    between_features = samples.mean(axis=0).var() - samples.var() / len(samples)
    return bool(skewness + doubt < _MOST_SKEW_OF_LOGS and between_features > 0.2 * samples.var())


def _spread(totals: np.ndarray) -> float:
    return float(np.log(totals).std())
