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

LEVEL = 0.05
SLIGHT_GAIN = 0.05
KEPT_SHARE = 0.5  # An uncertain gain has vanished if a check leaves less than this share of it.


@dataclass(frozen=True)
class Gain:
    """The share of the baseline's held-out error that the microbiome removes, with no say for gross errors.

    Attributes
    ----------
    value : float
        Over all the splits into folds.
    low, high : float
        An approximate 95% interval, or NaN if it was not measured.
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
    reference : str or None
        The first of the column's values, if they are numbers that only name the groups.
    could_cause : bool
        False for a column that may follow from the microbiome or the outcome. It has no say in the verdict.
    """

    kind: str
    column: str | None
    groups: int | None
    gain: Gain
    reference: str | None = None
    could_cause: bool = True

    def erases(self, gain: Gain) -> bool:
        """Whether this makes the verdict ``confounded``."""
        return self.could_cause and self.shrinks(gain)

    def shrinks(self, gain: Gain) -> bool:
        """Whether too little of the ``gain`` is left to count."""
        if self.kind in (NOTHING, INSEPARABLE):
            return False
        if self.gain.value < min(SLIGHT_GAIN, KEPT_SHARE * gain.value):
            return True
        return not self.gain.is_clear and self.gain.value < KEPT_SHARE * gain.value


def can_reach_level(permutations: int) -> bool:
    return 1 / (permutations + 1) <= LEVEL


def looks_real(gain: Gain, p_value: float, permutations: int) -> bool:
    """Whether there is a gain that chance does not explain, and so one that is worth checking."""
    return gain.value > 0 and (p_value <= LEVEL if can_reach_level(permutations) else gain.is_clear)


def is_tested(assessment: Any) -> bool:
    return not math.isnan(assessment.p_value) and can_reach_level(assessment.settings["permutations"])


def over_best_baseline(gain: Gain, checks: Sequence[Check]) -> Gain:
    """Covariates can predict worse than knowing nothing. Beating them alone is then no gain."""
    for check in checks:
        if check.kind == NOTHING and not (check.gain.is_clear and check.gain.value >= SLIGHT_GAIN):
            return min(gain, check.gain, key=lambda each: each.value)
    return gain


def decide(gain: Gain, checks: Sequence[Check], beats_chance: bool | None) -> str:
    """``beats_chance`` is None if that was not tested. A check that does not erase the gain has no say."""
    gain = over_best_baseline(gain, checks)
    if any(check.erases(gain) for check in checks):
        # A gain that is both small and uncertain was never a finding, so nothing can be said to confound it.
        return CONFOUNDED if gain.is_clear or gain.value >= SLIGHT_GAIN else NO_EVIDENCE
    if gain.value <= 0:
        return NO_EVIDENCE
    if beats_chance is None:
        return UNTESTED
    if not beats_chance:
        return NO_EVIDENCE
    return PREDICTS if gain.value >= SLIGHT_GAIN and gain.is_clear else SLIGHT


def percent(share: float) -> str:
    share = 0.0 if abs(share) < 0.0005 else share
    return f"{100 * share:,.{1 if abs(share) < 0.1 else 0}f}%".replace("-", "−")
