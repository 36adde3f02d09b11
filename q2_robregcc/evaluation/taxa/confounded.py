"""Named taxa that go with a run, a plate or a cage rather than with the outcome.

A few such taxa may give the model no gain at all, so they are looked for whenever any taxon is named.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import zscore

from q2_robregcc.evaluation.constants import CHECKS
from q2_robregcc.evaluation.groupings import Grouping, Suspects
from q2_robregcc.evaluation.taxa.answers import Answer, effects
from q2_robregcc.evaluation.taxa.model import SingleTaxa, TaxonModels
from q2_robregcc.families.base import Family, Fit
from q2_robregcc.notices import Notice
from q2_robregcc.records.comparisons import CHANGE, EFFECT, unnamed
from q2_robregcc.records.model import Model
from q2_robregcc.records.screening import RATE
from q2_robregcc.records.summaries import batch_advice
from q2_robregcc.records.verdict import COLUMN, KEPT_SHARE, LEVEL, LEVELS
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.study import Study
from q2_robregcc.study.wording import EXAMPLES, listing


def with_confounded_taxa(
    model: Model, family: Family, taxa: SingleTaxa, answers: Sequence[Answer], fit: Fit, columns: list[Column]
) -> Model:
    """The model with a notice of each column that explains named taxa, which are then no longer named."""
    study = taxa.study
    overall = [each for each in answers if each.question == EFFECT]
    finding = [each for each in overall if each.named.any()]
    if not (columns and finding and model.comparisons["named"].any()):
        return model
    scores = np.column_stack([_summed(taxa, each) for each in finding])
    suspects = replace(Suspects.find(fit.design.features, columns), alike=False)
    named = np.array([each.named for each in overall])
    standing = named.any(axis=0)
    comparisons = model.comparisons
    notices = []
    for grouping in suspects.of(study, family.null(study).residuals(), scores, 0.0):
        if not (grouping.could_cause and _can_allow_for(grouping, study)):
            continue
        # A taxon that one comparison of classes can still name stays named.
        lost = standing & ~(named & ~_vanishing(taxa, grouping, overall)).any(axis=0)
        if lost.any():
            standing &= ~lost
            features = model.features.iloc[taxa.columns[lost]]
            rows = comparisons["feature"].isin(features.index) & (comparisons["question"] != CHANGE)
            comparisons = unnamed(comparisons, rows, f"It goes with {grouping.column!r}.")
            notices.append(_notice(list(features["label"]), grouping, study))
    return replace(model, comparisons=comparisons, notices=(*notices, *model.notices))


def _can_allow_for(grouping: Grouping, study: Study) -> bool:
    """Groups serve as units only if they name some, and do not chain the subjects together."""
    if LEVELS in grouping.ways:
        return True
    apart = study.sampling.grouped(grouping.filled).count >= CHECKS.nearly * grouping.count
    return COLUMN in grouping.ways and not grouping.is_quantity and apart


def _summed(taxa: SingleTaxa, answer: Answer) -> np.ndarray:
    """One score per sample, which the named taxa all raise in their own direction."""
    named = answer.named
    return np.sign(answer.estimates[0, named]) @ np.nan_to_num(zscore(taxa.shares.values[named], axis=1))


def _vanishing(taxa: SingleTaxa, grouping: Grouping, overall: Sequence[Answer]) -> np.ndarray:
    """Comparisons × taxa: which lose their effect beside a level per group, or with groups as units."""
    study = taxa.study
    if LEVELS in grouping.ways:
        study = study.adjusted(grouping.indicators)
    else:
        study = replace(study, sampling=study.sampling.grouped(grouping.filled))
    again = effects(TaxonModels(replace(taxa, study=study)), [each.measure for each in overall])
    if LEVELS not in grouping.ways:
        return ~(np.array([each.q_value for each in again]) <= RATE)
    before, after = (np.array([each.tested_effect for each in answers]) for answers in (overall, again))
    kept = np.sign(before) * after >= KEPT_SHARE * np.abs(before)
    return ~kept & ~(np.array([each.p_value for each in again]) <= LEVEL)


def _notice(labels: list[str], grouping: Grouping, study: Study) -> Notice:
    column = grouping.column
    outcome = study.outcome.name
    they, ending = ("they", "") if labels[1:] else ("it", "es")
    reason = f"no longer pass{ending} once the samples with the same {column!r} count as one unit"
    if LEVELS in grouping.ways:
        reason = f"go{ending} with {column!r}, and no longer with {outcome} once that is allowed for"
    text = f"Not named, since {they} {reason}: {listing(labels, EXAMPLES)}."
    notice = Notice("confounded-taxa", text, count=len(labels), column=column)
    if LEVELS not in grouping.ways:
        return notice
    return notice.advising("To allow for it in every result,", **batch_advice([grouping]))
