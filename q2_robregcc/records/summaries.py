"""The verdict in the words that the report and the command line share."""

import math
from collections.abc import Sequence
from typing import Any

from q2_robregcc.notices import Notice, of_kind
from q2_robregcc.records.layouts import against, ranking_text
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.taxa import level_findings, named_taxa, nouns, sides_of, split_columns
from q2_robregcc.records.verdict import (
    COLUMN,
    CONFOUNDED,
    DEPTH,
    INSEPARABLE,
    LEVEL,
    LEVELS,
    LOOKALIKES,
    NO_EVIDENCE,
    NOTHING,
    SAME_OUTCOME,
    SLIGHT,
    SLIGHT_GAIN,
    UNTESTED,
    Check,
    Gain,
    is_tested,
    over_best_baseline,
    percent,
)
from q2_robregcc.study.wording import count, listing, number, quoted

# The kinds of notice that are told beside the verdict.
VERDICT_KINDS = (
    "confounded",
    "undecided-column",
    "inseparable",
    "misleading-covariates",
    "covariate-sets-outcome",
    "too-few-units",
    "assess-again",
)
_LEADING = 5  # taxa, on the command line


def headline(assessment: Assessment) -> str:
    """The verdict in words that agree with the p-value and the gain's interval."""
    target = assessment.outcome + (" beyond the covariates" if assessment.covariates else "")
    verdict, gain, p_value = assessment.verdict, assessment.gain, assessment.p_value
    if verdict == CONFOUNDED:
        cause = confounder(next(check for check in assessment.checks if check.erases(gain)))
        return f"The apparent prediction of {assessment.outcome} is confounded by {cause}."
    if assessment.units_needed:
        return f"The study is too small to test whether the microbiome predicts {target}."
    if is_trial(assessment) and verdict != UNTESTED:
        return _trial_headline(assessment)
    if verdict == UNTESTED:
        return "There is a gain over the baseline, but chance has not been ruled out."
    predictor = "change in the microbiome" if assessment.sampling.baseline else "microbiome"
    if verdict != NO_EVIDENCE and not gain.is_clear:
        return f"Borderline: the {predictor} may predict {target}, but the gain’s interval reaches zero."
    if verdict != NO_EVIDENCE:
        return f"The {predictor} predicts {target}{', but only slightly' if verdict == SLIGHT else ''}."
    if is_tested(assessment) and p_value <= LEVEL:
        return f"Borderline: the {predictor} goes with {target}, but the model does not predict it."
    near = is_tested(assessment) and (p_value <= 2 * LEVEL or gain.is_clear)
    return (
        f"No evidence of predictive power for {target}{', though the result is borderline' if near else ''}."
    )


def is_trial(record: Model | Assessment) -> bool:
    """Whether it compares the changes of two or more groups."""
    return bool(record.sampling.baseline and record.class_names)


def _trial_headline(assessment: Assessment) -> str:
    groups = f"the groups of {assessment.outcome}"
    if assessment.verdict == NO_EVIDENCE:
        if is_tested(assessment) and assessment.p_value <= LEVEL:
            return f"Borderline: the microbiome changed differently in {groups}, but by very little."
        return f"There is no evidence that the microbiome changed differently in {groups}."
    if not assessment.gain.is_clear:
        return f"Borderline: the microbiome may have changed differently in {groups}."
    slightly = ", but only slightly" if assessment.verdict == SLIGHT else ""
    return f"The microbiome changed differently in {groups}{slightly}."


def confounder(check: Check) -> str:
    """Completes “confounded by …”."""
    if check.column:
        return f"samples with the same {check.column}"
    return "sequencing depth" if check.kind == DEPTH else "samples that belong together"


def suspect(check: Check) -> str:
    """In a word or two."""
    own = {LOOKALIKES: "similar samples", SAME_OUTCOME: "equal outcomes", DEPTH: "sequencing depth"}
    return check.column or own.get(check.kind, check.kind)


def accuracy(assessment: Assessment, link: str = " ") -> str:
    """The design's one measure: its name, the ``link``, its value, and what the covariates achieve."""
    order = assessment.ordered
    if order:
        beside = "" if order.baseline is None else against(order.baseline, "{:.0%}".format)
        return f"share of pairs in order{link}{order.share.estimate:.0%}{beside}"
    ranking = assessment.auc or assessment.concordance
    if ranking is None:
        return f"mean absolute error{link}{number(assessment.error)}"
    name = "concordance"
    if assessment.auc:
        name = "mean AUC" if assessment.class_names[2:] or assessment.sampling.cohort else "AUC"
    beside = against(ranking.baseline.estimate) if assessment.covariates else ""
    return f"{name}{link}{ranking_text(ranking.own.estimate)}{beside}"


def events_text(model: Model) -> str:
    """Their number, in which repeated samples of a patient count once."""
    samples = int(model.samples["event"].sum())
    for notice in of_kind(model.notices, "events-by-subject"):
        if notice.values["sure"]:
            return f"{count(notice.values['count'], 'event')}, counted by subject"
        return f"{count(samples, 'sample')} with the event, from {count(notice.values['count'], 'subject')}"
    return count(samples, "event")


def summary(assessment: Assessment, model: Model | None = None) -> str:
    """The verdict in one line and, given the ``model``, its counts and leading taxa in another."""
    line = f"Verdict: {assessment.verdict}. {headline(assessment)}"
    if assessment.verdict != CONFOUNDED:
        test = "" if math.isnan(assessment.p_value) else f"; p = {assessment.p_value:.2g}"
        line += f" Held-out {accuracy(assessment)}; gain {assessment.gain}{test}."
    return line if model is None else f"{line}\n{taxa_line(model, assessment)}".strip()


def taxa_line(model: Model, assessment: Assessment) -> str:
    """The counts, and the first of the taxa that are named. A confounded study names none."""
    named = named_taxa(model).iloc[: 0 if assessment.verdict == CONFOUNDED else None]
    sides: dict[str, list[str]] = {}
    for each in named.head(_LEADING).itertuples():
        sides.setdefault(_side(model, each.comparison, each.effect > 0), []).append(each.label)
    leading = "; ".join(f"{', '.join(labels)} ({side})" for side, labels in sides.items())
    events = f" ({events_text(model)})" if "event" in model.samples else ""
    total = count(int(model.features["modelled"].sum()), *nouns(model))
    found = f"{len(named) or 'none'} of {total} can be named"
    line = f"In {count(len(model.samples), 'sample')}{events}, {found}."
    sentences = [line, *([f"Leading taxa: {leading}."] if leading else [])]
    return " ".join(sentences + ([] if assessment.verdict == CONFOUNDED else level_sentences(model)))


def level_sentences(model: Model) -> list[str]:
    """What was found within the groups, the cohorts or the visits, and not overall."""
    one, many = nouns(model)
    overall = named_taxa(model)["feature"]
    sentences = []
    for column in split_columns(model):
        differing, within = level_findings(model, column)
        if len(differing):
            names = listing(differing["label"], _LEADING, last=" and ")
            sentences.append(
                f"The effect of {count(len(differing), one, many)} differs by {column}: {names}."
            )
        further = within[~within["feature"].isin(overall)].drop_duplicates(["feature", "level"])
        # Beside the pooled result, what a single cohort shows is no finding of its own.
        if len(further) and (column != model.sampling.cohort or overall.empty):
            places = listing(further.sort_index()["level"].unique(), 3, last=" or ")
            found = count(further["feature"].nunique(), *(("more", "more") if len(overall) else (one, many)))
            names = listing(further["label"].unique(), _LEADING, last=" and ")
            sentences.append(f"Where {column} is {places}, {found} can be named: {names}.")
    return sentences


def _side(model: Model, comparison: str, rises: bool) -> str:
    """Where a taxon is more abundant. With classes, the ``comparison`` reads like 'skin vs gut'."""
    if not model.class_names:
        outcome = "risk" if "event" in model.samples else model.outcome
        return f"with {'higher' if rises else 'lower'} {outcome}"
    case, control = sides_of(model, comparison)
    where = f"{case} than {control}" if model.class_names[2:] else case
    return f"{'more' if rises else 'less'} in {where}"


def measured(checks: Sequence[Check], gain: Gain) -> list[Check]:
    """Those worth telling: each column's, the depth's, and the worst of the table's own groupings.

    That one is left out where a column is its likely name.
    """
    own = [check for check in checks if check.kind in (LOOKALIKES, SAME_OUTCOME)]
    worst = min(own, key=lambda check: check.gain.value, default=None)
    if worst and not worst.erases(gain) and any(check.kind == COLUMN for check in checks):
        worst = None
    return [check for check in checks if check.kind in (COLUMN, LEVELS, DEPTH) or check is worst]


def check_notices(
    checks: Sequence[Check], gain: Gain, outcome: str, unit_flag: str | None = "subject"
) -> list[Notice]:
    """One account of the suspects, and what else the checks found.

    ``gain`` is over the covariates. ``unit_flag`` is the one to advise for a column of units, if any.
    """
    found, lesser = [], over_best_baseline(gain, checks)
    suspects = measured(checks, lesser)
    undecided = [check for check in suspects if check.shrinks(lesser) and not check.could_cause]
    found += [_undecided_notice(check, lesser, outcome) for check in undecided]
    if suspects := [check for check in suspects if check not in undecided]:
        found.append(_account(suspects, lesser, outcome, unit_flag))
    if columns := [check.column for check in checks if check.kind == INSEPARABLE]:
        named = f"The columns {quoted(columns, 6)} go" if columns[1:] else f"The column {columns[0]!r} goes"
        text = (
            f"{named} so closely with {outcome} that the two cannot be told apart. If that only restates "
            f"{outcome}, or follows from it, all is well. If it is a sequencing run, batch, site or cage, "
            "the prediction and the taxa may be due to it alone."
        )
        found.append(Notice("inseparable", text))
    if gain.value - lesser.value >= SLIGHT_GAIN:
        found.append(_misleading_notice(next(each for each in checks if each.kind == NOTHING), outcome))
    return found


def batch_advice(batches: Sequence[Any]) -> dict[str, Any]:
    """The flags that give each group a level. A batch has a ``column``, and a ``reference`` if numbered."""
    advice: dict[str, Any] = {}
    if batches:
        advice["covariates"] = [each.column for each in batches]
    if coded := [f"{each.column}::{each.reference}" for each in batches if each.reference]:
        advice["reference_levels"] = coded
    return advice


def _undecided_notice(check: Check, gain: Gain, outcome: str) -> Notice:
    text = (
        f"{check_sentence(check, gain, outcome)} The verdict stands, since {check.column!r} may itself "
        f"follow from the microbiome or from {outcome}, as a community type or a symptom does."
    )
    advice = batch_advice([check]) if check.kind == LEVELS else {"subject": check.column}
    return Notice("undecided-column", text).advising("If it is a cause of both, as a batch is,", **advice)


def _account(checks: Sequence[Check], gain: Gain, outcome: str, unit_flag: str | None) -> Notice:
    """Advice is for the suspects that erase the gain, and for subjects, which every test must know of."""
    erasing = [check for check in checks if check.erases(gain)]
    sentences = [check_sentence(check, gain, outcome, bool(place)) for place, check in enumerate(checks)]
    depth = any(check.kind == DEPTH for check in erasing)
    if depth:
        sentences.append(
            "Shallow samples have more zeros, which the model can learn. Add the log of each sample's depth "
            "to the metadata and to --p-covariates, or else rarefy the table (qiime feature-table rarefy)."
        )
    advice = batch_advice([check for check in erasing if check.kind == LEVELS])
    subjects = [check for check in (*erasing, *checks) if check.kind == COLUMN]
    if subjects and unit_flag:
        advice[unit_flag] = subjects[0].column
    elif any(check.kind in (LOOKALIKES, SAME_OUTCOME) for check in checks):
        sentences.append("If subjects were sampled more than once, name their column with --p-subject.")
    notice = Notice("confounded" if erasing else "check", " ".join(sentences), depth=depth)
    why = "If those are subjects, cages, plots or batches,"
    return notice.advising(why, **advice) if advice else notice


def check_sentence(check: Check, gain: Gain, outcome: str, after_others: bool = False) -> str:
    """A gain is said to hold only where what is left is clearly above zero."""
    fate = (
        "vanishes: it is then"
        if check.shrinks(gain)
        else "holds: it is then"
        if check.gain.is_clear
        else "becomes"
    )
    result = f"the gain of {percent(gain.value)} {fate} {check.gain}"
    alike = f"have a similar microbiome and a similar {outcome}"
    if check.kind == DEPTH:
        too = " as well" if after_others else ""
        return f"{outcome} follows sequencing depth. After adjusting for the depth{too}, {result}."
    if check.kind == LEVELS:
        return f"Samples with the same {check.column!r} {alike}. Within its {check.groups} groups, {result}."
    if check.kind == COLUMN:
        held = f"With each of its {check.groups:,} groups held out whole"
        return f"Samples with the same {check.column!r} {alike}. {held}, {result}."
    return (
        f"The samples fall into {check.groups:,} groups that {alike}, as repeated samples of one subject do. "
        f"With each group held out whole, {result}."
    )


def _misleading_notice(check: Check, outcome: str) -> Notice:
    text = (
        f"The covariates predict {outcome} worse than knowing nothing, so beating them says little. The gain "
        "is against knowing nothing."
    )
    if not check.column:
        return Notice("misleading-covariates", text)
    text += (
        f" {check.column!r} has {check.groups:,} levels, and a level that is learnt from one sample misleads "
        "about its partner."
    )
    advice = {"subject": check.column, "within": True, "without_covariates": [check.column]}
    return Notice("misleading-covariates", text).advising("If they are matched pairs or subjects,", **advice)


def too_few_notice(units: int, needed: int, subject: str | None) -> Notice:
    named = f"groups of {subject!r}" if subject else "independent samples"
    return Notice(
        "too-few-units",
        f"With only {units} {named}, no test can rule out chance, however large the effect: there are too "
        f"few ways to share the outcomes among them. It takes {needed}, and more for a modest effect.",
    )


def cautions(assessment: Assessment) -> list[Notice]:
    """What must be said beside the verdict, whatever it is."""
    return of_kind(assessment.notices, *VERDICT_KINDS)
