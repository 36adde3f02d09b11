"""What any family's model keeps of single taxa: the comparisons, their columns, and the leading taxa."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from q2_robregcc.evaluation.permutation_test import units_needed
from q2_robregcc.evaluation.taxa.answers import Answer
from q2_robregcc.evaluation.taxa.model import SingleTaxa
from q2_robregcc.evaluation.taxa.parts import parts
from q2_robregcc.notices import NOTE, ROUTINE, Notice
from q2_robregcc.records import comparisons as told
from q2_robregcc.records import layouts
from q2_robregcc.records.cases import is_case
from q2_robregcc.records.layouts import ABUNDANCES, MARGINAL, PARTS, POOLED
from q2_robregcc.records.model import Model
from q2_robregcc.records.summaries import too_few_notice
from q2_robregcc.stats.taxa import effect_sizes
from q2_robregcc.stats.taxa.fold_changes import SHARE
from q2_robregcc.study.study import Study, pick
from q2_robregcc.study.table.abundances import log_proportions, shares_of
from q2_robregcc.study.wording import naming

_LEADING = 20  # taxa by each ranking, whose abundances a report may draw
_STATED = re.compile(r"(lower|upper|[pq]_value)$")  # the columns that state a level of confidence
_VAST = 100  # times: a typical taxon that moves further is simply missing on one side


def with_single_taxa(model: Model, taxa: SingleTaxa, answers: Sequence[Answer]) -> Model:
    """The model with its ``comparisons``, the features' columns that come from them, and the leading taxa.

    With too few units for any test, every effect is left without its interval, p-value and q-value.
    """
    study = taxa.study
    notices = []
    columns = {name: model.features[name].to_numpy() for name in model.features}
    if needed := units_needed(study):
        answers = [_untested(each) for each in answers]
        notices.append(too_few_notice(study.sampling.count, needed, study.sampling.unit))
    for name, values in _columns(taxa, answers).items():
        columns[name] = np.full(len(model.features), np.nan)
        columns[name][taxa.columns] = values
    if needed:
        stated = [name for name in columns if _STATED.search(name.partition(": ")[0])]
        columns |= dict.fromkeys(stated, np.full(len(model.features), np.nan))

    leading = _leading(columns, taxa, answers)
    ids = model.features.index[leading]
    shares = shares_of(study.table, study.composition, leading)
    tables = {ABUNDANCES: pd.DataFrame(shares.round(10).T, ids, model.samples.index)}
    if study.baselines is not None:
        changes = log_proportions(study.table, model.table_coding, leading, study.baselines)
        tables[layouts.CHANGES] = pd.DataFrame(changes.round(10).T, ids, model.samples.index)
    overall = [each for each in answers if each.question == told.EFFECT]
    return replace(
        model,
        features=pd.DataFrame(columns, model.features.index),
        comparisons=_table(model, taxa, answers),
        tables=model.tables | tables,
        outcome_sd=taxa.outcome_sd,
        load=None if study.log_loads is None else str(study.log_loads.name),
        notices=(*model.notices, *direction_notices(taxa, overall), *notices),
    )


def _untested(answer: Answer) -> Answer:
    blank = np.full(answer.p_value.size, np.nan)
    return replace(
        answer,
        estimates=np.array([answer.estimates[0], blank, blank]),
        p_value=blank,
        q_value=blank,
        reason=np.where(np.isnan(answer.p_value), answer.reason, told.TOO_FEW_UNITS),
    )


def _table(model: Model, taxa: SingleTaxa, answers: Sequence[Answer]) -> pd.DataFrame:
    names = model.class_names
    labels = []
    estimates = []
    for answer in answers:
        comparison = answer.visit + told.FROM_BASELINE if answer.question == told.CHANGE else model.outcome
        ends = answer.estimates
        if answer.pair:
            control, case = (names[place] for place in answer.pair)
            if is_case(model, control, case):
                control, case = case, control
                ends = -ends[[0, 2, 1]]
            comparison = told.versus(case, control)
        labels.append([answer.question, comparison, answer.level, answer.column, answer.measure or ""])
        estimates.append(ends)
    repeated = np.repeat(np.array(labels, object).T, taxa.columns.size, axis=1)
    columns = dict(zip(("question", "comparison", "level", "column", "measure"), repeated, strict=True))
    columns |= dict(zip(("effect", "lower", "upper"), np.hstack(estimates), strict=True))
    columns["feature"] = np.tile(model.features.index.to_numpy(object)[taxa.columns], len(answers))
    for name in ("p_value", "q_value", "named", "reason"):
        columns[name] = np.concatenate([getattr(each, name) for each in answers])
    return pd.DataFrame({name: columns[name] for name in told.COLUMNS})


def _columns(taxa: SingleTaxa, answers: Sequence[Answer]) -> dict[str, np.ndarray]:
    """Those of the modelled features, for each class against the reference."""
    columns: dict[str, np.ndarray] = {}
    for ending, answer in zip(taxa.study.outcome.column_endings, answers, strict=False):
        found = answer.found
        own = dict(zip(MARGINAL, [*answer.estimates, answer.p_value, answer.q_value], strict=True))
        own |= dict(zip(PARTS, parts(taxa, answer.pair, found), strict=True))
        own[layouts.OF_SHARES] = np.full(
            taxa.columns.size, np.nan if found is None else found.measure == SHARE
        )
        if taxa.study.sampling.cohorts is not None:
            own |= _by_cohort(taxa, [each for each in answers if each.pair == answer.pair])
        columns |= {name + ending: values for name, values in own.items()}
    for name, rows in taxa.study.sampling.by_cohort().items():
        columns[f"prevalence: {name}"] = (taxa.shares.responds[:, rows] > 0).mean(axis=1)
    return columns


def _by_cohort(taxa: SingleTaxa, answers: Sequence[Answer]) -> dict[str, np.ndarray]:
    """From one comparison's answers: its effect in each cohort, and their meta-analysis."""
    *cohorts, differs = (
        each for each in answers if each.column == taxa.study.sampling.cohort and each.question != told.CHANGE
    )
    effects = np.array([each.estimates[0] for each in cohorts])
    errors = np.array(
        [each.p_value if each.found is None else each.found.unit * each.found.error for each in cohorts]
    )
    columns: dict[str, np.ndarray] = {}
    for key, rows in (("effect", effects), ("standard_error", errors)):
        columns |= {f"{key}: {each.level}": row for each, row in zip(cohorts, rows, strict=True)}
    pooled = [*effect_sizes.random_effects(effects, errors), differs.p_value]
    return columns | dict(zip(POOLED, pooled, strict=True))


def direction_notices(taxa: SingleTaxa, effects: Sequence[Answer]) -> list[Notice]:
    """Of a shift that most taxa share, and of the taxa whose direction the design reverses."""
    notices = []
    tested = [(each, each.found) for each in effects if each.found is not None]
    if tested:
        answer, found = max(tested, key=lambda each: abs(each[1].shift))
        if found.shift:
            notices.append(_shift_notice(taxa.study, answer, found.shift, found.measure == SHARE))
    if any(found.ambiguous and answer.named.any() for answer, found in tested):
        text = "So many taxa move that shares alone cannot tell which of them changed in number."
        notices.append(Notice("either-group", text, ROUTINE))
    if (turned := np.any([each.reason == told.REVERSED for each in effects], axis=0)).any():
        lead = (
            "Not named, since allowing for the covariates, subjects or cohorts reverses their raw direction"
        )
        notices.append(
            naming("direction-reversed", lead, pick(taxa.study.labels, taxa.columns[turned]), NOTE)
        )
    return notices


def _shift_notice(study: Study, answer: Answer, shift: float, of_shares: bool) -> Notice:
    fold = float(np.exp(min(abs(shift), 50)))
    times = f"over {_VAST}" if fold > _VAST else f"{fold:.{int(fold < 10)}f}"
    low, high = [f"in {study.outcome.names[place]}" for place in answer.pair] or study.outcome.sides
    more, less = (high, low) if shift > 0 else (low, high)
    done = "Each taxon is measured against the typical one, so those that only move with it are not named."
    if of_shares:
        done = "So the findings are about shares: a taxon's share can change though its numbers do not."
    text = (
        f"Most taxa move together: the typical one's share is {times} times as high {more} as {less}. "
        f"Relative data cannot tell that from the opposite change in a few abundant taxa. {done}"
    )
    return Notice("community-shift", text, fold=fold, of_shares=of_shares)


def _leading(columns: dict[str, np.ndarray], taxa: SingleTaxa, answers: Sequence[Answer]) -> np.ndarray:
    """The places of the taxa that a report's figures may draw: the first by each of its rankings."""
    sizes = np.abs(columns["coefficient"])
    orders = [np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]]
    for ending, answer in zip(taxa.study.outcome.column_endings, answers, strict=False):
        beside = columns.get(f"p_value{ending}", sizes * np.nan)[taxa.columns]
        largest = np.lexsort([answer.p_value, -np.abs(answer.estimates[0]) * answer.named])
        orders += [taxa.columns[largest], taxa.columns[np.argsort(beside, kind="stable")]]
    return np.unique(np.concatenate([order[:_LEADING] for order in orders]))
