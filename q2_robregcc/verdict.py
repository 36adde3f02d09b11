"""The one verdict on an assessment, and the words in which the report and the command line give it."""

from __future__ import annotations

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from q2_robregcc.model import Assessment

PREDICTS, SLIGHT, NO_EVIDENCE, UNTESTED, CONFOUNDED = (
    "predicts",
    "slight",
    "no-evidence",
    "untested",
    "confounded",
)

# What a check allows for.
COLUMN, LOOKALIKES, SAME_OUTCOME, DEPTH = "column", "lookalikes", "same-outcome", "depth"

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
        interval = f" (95% interval {_percent(self.low)} to {_percent(self.high)})"
        return _percent(self.value) + ("" if math.isnan(self.low) else interval)


@dataclass(frozen=True)
class Check:
    """The gain again, allowing for something that can pass for a signal.

    Attributes
    ----------
    kind : str
        ``column``, ``lookalikes`` or ``same-outcome`` for groups that were held out together; or ``depth``.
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
        if self.gain.value < min(SLIGHT_GAIN, _KEPT_SHARE * gain.value):
            return True
        return not self.gain.is_clear and self.gain.value < _KEPT_SHARE * gain.value


def can_reach_level(permutations: int) -> bool:
    return 1 / (permutations + 1) <= LEVEL


def looks_real(gain: Gain, p_value: float, permutations: int) -> bool:
    """Whether there is a gain that chance does not explain, and so one that is worth checking."""
    return gain.least > 0 and (p_value <= LEVEL if can_reach_level(permutations) else gain.is_clear)


def is_tested(assessment: Assessment) -> bool:
    return not math.isnan(assessment.p_value) and can_reach_level(assessment.settings["permutations"])


def decide(gain: Gain, checks: Sequence[Check], beats_chance: bool | None) -> str:
    """``beats_chance`` is None if that was not tested."""
    if any(check.erases(gain) for check in checks):
        return CONFOUNDED
    if beats_chance is None:
        return UNTESTED if gain.value > 0 else NO_EVIDENCE
    if not beats_chance or gain.least <= 0:
        return NO_EVIDENCE
    gains = [gain, *(check.gain for check in checks)]
    return PREDICTS if all(each.value >= SLIGHT_GAIN and each.is_clear for each in gains) else SLIGHT


def headline(assessment: Assessment) -> str:
    target = assessment.outcome + (" beyond the covariates" if assessment.covariates else "")
    verdict = assessment.verdict
    if verdict == CONFOUNDED:
        check = assessment.checks[-1]
        cause = {COLUMN: f"samples with the same {check.column}", DEPTH: "sequencing depth"}
        return (
            f"The apparent prediction of {assessment.outcome} is confounded by "
            f"{cause.get(check.kind, 'samples that belong together')}."
        )
    small = min([assessment.gain.value, *(check.gain.value for check in assessment.checks)]) < SLIGHT_GAIN
    return {
        PREDICTS: f"The microbiome predicts {target}.",
        SLIGHT: f"The microbiome predicts {target}, but {'only' if small else 'perhaps only'} slightly.",
        NO_EVIDENCE: f"No evidence of predictive power for {target}.",
        UNTESTED: "The error is below the baseline’s, but chance has not been ruled out.",
    }[verdict]


def summary(assessment: Assessment) -> str:
    """The verdict in one line."""
    test = "" if math.isnan(assessment.p_value) else f"; p = {assessment.p_value:.2g}"
    grounds = f" Held-out gain: {assessment.gain}{test}." if assessment.verdict != CONFOUNDED else ""
    return f"Verdict: {assessment.verdict}. {headline(assessment)}{grounds}"


def noteworthy(checks: Sequence[Check], gain: Gain) -> list[Check]:
    """The check that erases the gain; or else the grouping that lowers it most, and the depth."""
    if erasing := [check for check in checks if check.erases(gain)]:
        return erasing
    groupings = sorted((check for check in checks if check.kind != DEPTH), key=lambda check: check.gain.value)
    return [*groupings[:1], *(check for check in checks if check.kind == DEPTH)]


def check_notice(check: Check, gain: Gain, outcome: str) -> str:
    """What a check found, and what to do about it."""
    erased = check.erases(gain)
    result = (
        f"the gain of {_percent(gain.value)} {'vanishes' if erased else 'holds'}: it is then {check.gain}"
    )
    if check.kind == DEPTH:
        advice = (
            "Zeros carry depth into the log-ratios. Rarefy the table (qiime feature-table rarefy), or add "
            "the log of each sample's depth to --p-covariates (covariates=), and run again."
        )
        found = f"{outcome} follows sequencing depth. Against a baseline that knows the depth, {result}."
        return f"{found} {advice}" if erased else found
    alike = f"have a similar microbiome and a similar {outcome}"
    if check.kind == COLUMN:
        return (
            f"Samples with the same {check.column!r} {alike}. With each of its {check.groups:,} groups held "
            f"out whole, {result}. If they are subjects, cages, plots or batches, run again with --p-subject "
            f"{shlex.quote(str(check.column))} (groups=)."
        )
    return (
        f"The samples fall into {check.groups:,} groups that {alike}, as repeated samples of one subject do. "
        f"With each group held out whole, {result}. If subjects were sampled more than once, name their "
        "column with --p-subject (groups=) and run again."
    )


def _percent(share: float) -> str:
    return f"{100 * share:,.{1 if abs(share) < 0.1 else 0}f}%".replace("-", "−")
