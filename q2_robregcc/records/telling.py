"""The verdict in the words that the report and the command line share."""

import math
import shlex
from collections.abc import Sequence

from q2_robregcc.records.model import Assessment
from q2_robregcc.records.verdict import (
    COLUMN,
    CONFOUNDED,
    DEPTH,
    NO_EVIDENCE,
    PREDICTS,
    SLIGHT,
    SLIGHT_GAIN,
    UNTESTED,
    Check,
    Gain,
    percent,
)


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
    result = f"the gain of {percent(gain.value)} {'vanishes' if erased else 'holds'}: it is then {check.gain}"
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
