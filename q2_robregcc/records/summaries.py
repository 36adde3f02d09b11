"""The verdict in the words that the report and the command line share."""

import math
import shlex
from collections.abc import Sequence

from q2_robregcc.notices import Notice
from q2_robregcc.records.layouts import layout
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.taxa import leading_taxa
from q2_robregcc.records.verdict import (
    COLUMN,
    CONFOUNDED,
    DEPTH,
    INSEPARABLE,
    LEVELS,
    NO_EVIDENCE,
    NOTHING,
    PREDICTS,
    SLIGHT,
    SLIGHT_GAIN,
    UNITS_NEEDED,
    UNTESTED,
    Check,
    Gain,
    percent,
)
from q2_robregcc.study.wording import quoted

# The kinds of notice that are told beside the verdict.
VERDICT_KINDS = ("check", "inseparable", "misleading-covariates", "too-few-units")


def headline(assessment: Assessment) -> str:
    target = assessment.outcome + (" beyond the covariates" if assessment.covariates else "")
    verdict = assessment.verdict
    if verdict == CONFOUNDED:
        cause = confounder(next(check for check in assessment.checks if check.erases(assessment.gain)))
        return f"The apparent prediction of {assessment.outcome} is confounded by {cause}."
    if UNITS_NEEDED in assessment.details:
        return f"The study is too small to test whether the microbiome predicts {target}."
    small = min([assessment.gain.value, *(check.gain.value for check in assessment.checks)]) < SLIGHT_GAIN
    return {
        PREDICTS: f"The microbiome predicts {target}.",
        SLIGHT: f"The microbiome predicts {target}, but {'only' if small else 'perhaps only'} slightly.",
        NO_EVIDENCE: f"No evidence of predictive power for {target}.",
        UNTESTED: "The error is below the baseline’s, but chance has not been ruled out.",
    }[verdict]


def confounder(check: Check) -> str:
    """Completes “confounded by …”."""
    if check.column:
        return f"samples with the same {check.column}"
    return "sequencing depth" if check.kind == DEPTH else "samples that belong together"


def summary(assessment: Assessment, model: Model | None = None) -> str:
    """The verdict in one line and, given the ``model``, its leading taxa in another."""
    line = f"Verdict: {assessment.verdict}. {headline(assessment)}"
    if assessment.verdict != CONFOUNDED:
        test = "" if math.isnan(assessment.p_value) else f"; p = {assessment.p_value:.2g}"
        accuracy = layout(assessment.family).accuracy(assessment)
        if order := assessment.details.get("ordered"):
            accuracy = f"pairs in order: {percent(order['share'])}"
        line += f" Held-out {accuracy}; gain {assessment.gain}{test}."
    return line if model is None else f"{line}\n{taxa_line(model, assessment)}".strip()


def taxa_line(model: Model, assessment: Assessment) -> str:
    sides: dict[str, list[str]] = {}
    for each in leading_taxa(model, assessment):
        side = layout(model.family).side(model, each.comparison, each.rises)
        sides.setdefault(side, []).append(each.label)
    named = "; ".join(f"{', '.join(labels)} ({side})" for side, labels in sides.items())
    return named and f"Leading taxa: {named}."


def noteworthy(checks: Sequence[Check], gain: Gain) -> list[Check]:
    """The check that erases the gain; or else each column's, the depth's, and the worst grouping's."""
    if erasing := [check for check in checks if check.erases(gain)]:
        return erasing
    held = [check for check in checks if check.kind not in (NOTHING, INSEPARABLE)]
    groupings = [check for check in held if check.kind != DEPTH]
    worst = min(groupings, key=lambda check: check.gain.value, default=None)
    return [check for check in held if check.column or check.kind == DEPTH or check is worst]


def check_cautions(checks: Sequence[Check], gain: Gain, outcome: str) -> list[Notice]:
    """What the checks found that a reader must know."""
    found = [check_notice(check, gain, outcome) for check in checks if check.erases(gain)]
    if columns := [check.column for check in checks if check.kind == INSEPARABLE]:
        named = f"The columns {quoted(columns, 6)} go" if columns[1:] else f"The column {columns[0]!r} goes"
        found.append(
            Notice(
                "inseparable",
                f"{named} so closely with {outcome} that the two cannot be told apart. If that only restates "
                f"{outcome}, or follows from it, all is well. If it is a sequencing run, batch, site or "
                "cage, the prediction and the taxa may be due to it alone.",
            )
        )
    for check in checks:
        if check.kind == NOTHING and gain.value - check.gain.value >= SLIGHT_GAIN:
            found.append(_misleading_notice(check, outcome))
    return found


def _misleading_notice(check: Check, outcome: str) -> Notice:
    text = (
        f"The covariates predict {outcome} worse than knowing nothing, so beating them says little. Against "
        f"knowing nothing, the gain is {check.gain}."
    )
    if check.column:
        text += (
            f" {check.column!r} has {check.groups:,} levels. If they are matched pairs or subjects, a level "
            "learnt from one sample misleads about its partner: make it the --p-subject (groups=) instead, "
            "with --p-within."
        )
    return Notice("misleading-covariates", text)


def too_few_notice(units: int, needed: int, subject: str | None) -> Notice:
    named = f"groups of {subject!r}" if subject else "independent samples"
    return Notice(
        "too-few-units",
        f"With only {units} {named}, no test can rule out chance, however large the effect: there are too "
        f"few ways to share the outcomes among them. It takes {needed}, and more for a modest effect.",
    )


def cautions(assessment: Assessment) -> list[Notice]:
    """What must be said beside the verdict, whatever it is."""
    found = check_cautions(assessment.checks, assessment.gain, assessment.outcome)
    if counts := assessment.details.get(UNITS_NEEDED):
        found.append(too_few_notice(counts[0], counts[1], assessment.subject))
    return found


def check_notice(check: Check, gain: Gain, outcome: str) -> Notice:
    """What a check found, and what to do about it."""
    advice: dict[str, dict] = {LEVELS: {"covariates": [check.column]}, COLUMN: {"subject": check.column}}
    return Notice("check", _check_text(check, gain, outcome), advice=advice.get(check.kind))


def _check_text(check: Check, gain: Gain, outcome: str) -> str:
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
    if check.kind == LEVELS:
        found = f"Samples with the same {check.column!r} {alike}. Within its {check.groups} groups, {result}."
        flag = f"--p-covariates {shlex.quote(str(check.column))}"
        return f"{found} To allow for that, run again with {flag} (covariates=) or, for centres, --p-cohort."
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
