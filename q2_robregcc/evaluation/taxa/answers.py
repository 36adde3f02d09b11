"""The questions that a study's design raises, each answered for all taxa at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import stdtrit

from q2_robregcc.arrays import blocks
from q2_robregcc.evaluation.taxa.model import Pair, SingleTaxa, TaxonModels
from q2_robregcc.evaluation.taxa.parts import hazard_ratios
from q2_robregcc.records import comparisons as told
from q2_robregcc.records.screening import RATE
from q2_robregcc.records.verdict import LEVEL
from q2_robregcc.stats.intervals import q_values
from q2_robregcc.stats.taxa.combining import differences, simes, with_shared_variances
from q2_robregcc.stats.taxa.fold_changes import ABSOLUTE, FoldChanges
from q2_robregcc.stats.variance import normalised_ranks
from q2_robregcc.study.splits import Split

_PLAINLY = 3.0  # standard errors of Spearman's correlation, from which a raw share goes the other way


@dataclass(frozen=True, eq=False)
class Answer:
    """One question's result. The arrays have an entry per taxon.

    estimates
        Rows of effects, and of their intervals' ends.
    q_value
        Set once the other answers of its family are known.
    reason
        Why its numbers are empty, or why it could not be named if it passed; otherwise "".
    column, level, visit
        The level of a split, or for a change the arm and any visit.
    """

    question: str
    pair: Pair
    estimates: np.ndarray
    p_value: np.ndarray
    reason: np.ndarray
    found: FoldChanges | None = None
    q_value: np.ndarray = field(default_factory=lambda: np.empty(0))
    column: str = ""
    level: str = ""
    visit: str = told.LATER

    @property
    def measure(self) -> str | None:
        """What its effects are fold changes of, if it has any."""
        return None if self.found is None else self.found.measure

    @property
    def tested_effect(self) -> np.ndarray:
        """Before any allowance for carriers, so that two fits of one study have one unit."""
        return self.estimates[0] if self.found is None else self.found.effect

    @property
    def named(self) -> np.ndarray:
        return (self.q_value <= RATE) & (self.reason == "")


def all_answers(taxa: SingleTaxa) -> list[Answer]:
    """The effects first, in the order of ``taxa.pairs``."""
    study = taxa.study
    pooled = TaxonModels(taxa)
    overall = effects(pooled)
    answers = [*overall]
    if overall[1:]:
        answers += _one_family([_any_class(overall)])
    if study.baselines is not None and study.visits is None:
        answers += _changes(pooled, None)
    for split in study.splits:
        models = TaxonModels(taxa, split)
        answers += _by_level(models, split, overall)
        if split is study.visits:
            answers += _changes(models, split)
    return answers


def effects(models: TaxonModels, measures: Sequence[str | None] = ()) -> list[Answer]:
    """For every pair of classes, or for the one outcome. ``measures`` overrule each one's own choice."""
    taxa = models.taxa
    pairs = taxa.pairs
    estimates = {}
    regressing = {}
    for pair, measure in zip(pairs, measures or [None] * len(pairs), strict=True):
        if found := models.effect(pair, measure=measure):
            regressing[pair] = _regresses(models, found)
            estimates[pair] = replace(
                found, scores=found.scores[:, :0].copy()
            )  # Many pairs' fill the memory.
    if len(estimates) > 1:
        units = taxa.study.sampling.units
        classes = np.bincount(np.unique(np.c_[units, taxa.study.outcome.codes], axis=0)[:, 0])
        shared = with_shared_variances(list(estimates.values()), np.maximum(classes - 1, 1).sum())
        estimates = dict(zip(estimates, shared, strict=True))
    return _one_family(
        [_answer(taxa, told.EFFECT, pair, estimates.get(pair), regressing.get(pair, False)) for pair in pairs]
    )


def _by_level(models: TaxonModels, split: Split, overall: Sequence[Answer]) -> list[Answer]:
    """Every level is measured as the whole study is, so that their effects have one unit."""
    taxa = models.taxa
    within = []
    differs = []
    for whole in overall:
        levels = []
        for place, name in enumerate(split.names):
            found = models.effect(whole.pair, place, whole.measure)
            answer = _answer(taxa, told.WITHIN, whole.pair, found, _regresses(models, found))
            if answer.found is not None:
                levels.append(answer.found)
                answer = replace(answer, found=replace(answer.found, scores=np.empty(0)))
            within.append(replace(answer, column=split.column, level=name))
        test = _empty(taxa, told.DIFFERS, whole.pair, told.ONE_LEVEL)
        if levels[1:]:
            p_value = differences(levels, taxa.study.sampling.count)
            test = replace(test, p_value=p_value, reason=np.where(np.isnan(p_value), test.reason, ""))
        differs.append(replace(test, column=split.column))
    return [*_one_family(within), *_one_family(differs)]


def _changes(models: TaxonModels, visits: Split | None) -> list[Answer]:
    """Each arm's, at each visit. An outcome that is not classes has no arms."""
    answers = []
    for place, visit in enumerate([told.LATER] if visits is None else visits.names):
        for arm, name in enumerate(models.taxa.study.outcome.names):
            found = models.change(arm, place)
            answer = _answer(models.taxa, told.CHANGE, (), found, _regresses(models, found))
            answers.append(replace(answer, column=visits.column if visits else "", level=name, visit=visit))
    return _one_family(answers)


def _any_class(pairs: Sequence[Answer]) -> Answer:
    """Simes's test over the pairs. What stands against the clearest pair stands against it too."""
    p_values = np.array([each.p_value for each in pairs])
    clearest = np.nan_to_num(p_values, nan=2).argmin(axis=0)
    reason = np.array([each.reason for each in pairs])[clearest, np.arange(clearest.size)]
    return Answer(told.ANY_CLASS, (), np.full((3, clearest.size), np.nan), simes(p_values), reason)


def _one_family(answers: Sequence[Answer]) -> list[Answer]:
    """With q-values over all of their tests together."""
    adjusted = np.array([each.p_value for each in answers])
    tested = np.isfinite(adjusted)
    adjusted[tested] = q_values(adjusted[tested])
    return [
        replace(each, q_value=q_value, reason=np.where(q_value > RATE, "", each.reason))
        for each, q_value in zip(answers, adjusted, strict=True)
    ]


def _empty(taxa: SingleTaxa, question: str, pair: Pair, reason: str) -> Answer:
    size = taxa.columns.size
    return Answer(
        question, pair, np.full((3, size), np.nan), np.full(size, np.nan), np.full(size, reason, object)
    )


def _answer(
    taxa: SingleTaxa, question: str, pair: Pair, found: FoldChanges | None, regresses: np.ndarray | bool
) -> Answer:
    if found is None:
        return _empty(taxa, question, pair, told.NOT_ESTIMABLE)
    p_value = found.p_value
    if taxa.study.outcome.timed:
        found = hazard_ratios(taxa, found)
        p_value = np.maximum(p_value, found.p_value)  # With few events, Wald's alone is too bold.
    reason = np.full(p_value.size, "", object)
    reason[regresses] = told.REGRESSION_TO_THE_MEAN
    if found.measure != ABSOLUTE:
        for candidates in blocks(np.flatnonzero(p_value <= RATE), taxa.study.size):
            _check_directions(taxa, found, pair if question != told.CHANGE else None, candidates, reason)
    empty = np.isnan(p_value)
    reason[empty] = np.where(found.response[empty] > 0, told.CONSTANT, told.NOT_DETECTED)
    return Answer(question, pair, found.estimates, p_value, reason, found)


def _check_directions(
    taxa: SingleTaxa, found: FoldChanges, pair: Pair | None, candidates: np.ndarray, reason: np.ndarray
) -> None:
    """Write into ``reason`` where a taxon that may pass goes against its share. A change has no pair."""
    way = np.sign(found.effect[candidates])
    against = way * found.share_effect[candidates] <= 0
    if pair is not None and candidates.size:
        compared = found.contrast.compared
        ranks = normalised_ranks(taxa.shares.raw(candidates).T)
        against |= way * (ranks @ found.contrast.weights) <= 0
        order = normalised_ranks(taxa.outcome[compared, pair[1] if pair else 0])[0]
        raw = normalised_ranks(ranks[:, compared].T) @ order * np.sqrt(order.size)
        reason[candidates[way * raw < -_PLAINLY]] = told.REVERSED
    reason[candidates[against]] = told.AGAINST_SHARE


def _regresses(models: TaxonModels, found: FoldChanges | None) -> np.ndarray | bool:
    """Which taxa's changes do not hold among subjects who started alike.

    A change score credits the arms with regression to the mean, and adjusting for the baseline credits them
    with differences that they always had. The two errors go opposite ways, so a finding must pass both.
    """
    if found is None or models.taxa.starts is None:
        return False
    adjusted = models.beside_baseline(found)
    margin = stdtrit(found.contrast.freedom, 1 - LEVEL / 2) * adjusted.error
    return np.sign(found.effect) * adjusted.effect < margin
