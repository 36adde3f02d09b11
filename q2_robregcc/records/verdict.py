"""The one rule for the verdict on an assessment."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

PREDICTS = "predicts"
SLIGHT = "slight"
NO_EVIDENCE = "no-evidence"
UNTESTED = "untested"
CONFOUNDED = "confounded"

# The kinds of check: groups that were held out whole, or else a level for each; depth; no covariates; and a
# column that cannot be allowed for.
COLUMN, LOOKALIKES, SAME_OUTCOME = "column", "lookalikes", "same-outcome"
LEVELS, DEPTH, NOTHING, INSEPARABLE = "levels", "depth", "nothing", "inseparable"

UNITS_NEEDED = "units_needed"  # in the details of an assessment whose design no test can pass
TESTED_RATIO = "tested_ratio"  # there too: what the null ratios are compared with, if it is not 1 − the gain

LEVEL = 0.05
SLIGHT_GAIN = 0.05
_KEPT_SHARE = 0.5  # An uncertain gain has vanished if a check leaves less than this share of it.


@dataclass(frozen=True)
class Gain:
    """The share of the baseline's held-out error that the microbiome removes, with no say for gross errors.

    Attributes
    ----------
    value : float
        Over all the splits into folds.
    low, high : float
        An approximate 95% interval. NaN in an assessment from release 0.1.0, which made one split.
    least : float
        In the least favourable split.
    """

    value: float
    low: float
    high: float
    least: float

    @property
    def is_clear(self) -> bool:
        return self.value > 0 and not self.low <= 0

    def __str__(self) -> str:
        interval = f" (95% interval {percent(self.low)} to {percent(self.high)})"
        return percent(self.value) + ("" if math.isnan(self.low) else interval)


@dataclass(frozen=True)
class Check:
    """The gain again, allowing for something that can pass for a signal.

    Attributes
    ----------
    kind : str
        ``column``, ``lookalikes`` or ``same-outcome`` for groups that were held out together. ``levels`` or
        ``depth`` for a baseline that knows each sample's group or depth, and ``nothing`` for one that knows
        no covariate. ``inseparable`` for a column that cannot be told from the outcome, which leaves the gain
        as it was.
    column : str or None
        The metadata column that gave the groups.
    groups : int or None
        How many groups there are.
    gain : Gain
    """

    kind: str
    column: str | None
    groups: int | None
    gain: Gain

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Check:
        return cls(stored["kind"], stored["column"], stored["groups"], Gain(**stored["gain"]))

    def erases(self, gain: Gain) -> bool:
        if self.kind in (NOTHING, INSEPARABLE):
            return False
        if self.gain.value < min(SLIGHT_GAIN, _KEPT_SHARE * gain.value):
            return True
        return not self.gain.is_clear and self.gain.value < _KEPT_SHARE * gain.value


def can_reach_level(permutations: int) -> bool:
    return 1 / (permutations + 1) <= LEVEL


def looks_real(gain: Gain, p_value: float, permutations: int) -> bool:
    """Whether there is a gain that chance does not explain, and so one that is worth checking."""
    return gain.least > 0 and (p_value <= LEVEL if can_reach_level(permutations) else gain.is_clear)


def is_tested(assessment: Any) -> bool:
    return not math.isnan(assessment.p_value) and can_reach_level(assessment.settings["permutations"])


def decide(gain: Gain, checks: Sequence[Check], beats_chance: bool | None) -> str:
    """``beats_chance`` is None if that was not tested."""
    if any(check.erases(gain) for check in checks):
        return CONFOUNDED
    gains = [gain, *(check.gain for check in checks)]
    if min(each.value for each in gains) <= 0:  # As when a model is worse than knowing nothing.
        return NO_EVIDENCE
    if beats_chance is None:
        return UNTESTED
    if not beats_chance or gain.least <= 0:
        return NO_EVIDENCE
    return PREDICTS if all(each.value >= SLIGHT_GAIN and each.is_clear for each in gains) else SLIGHT


def percent(share: float) -> str:
    return f"{100 * share:,.{1 if abs(share) < 0.1 else 0}f}%".replace("-", "−")
