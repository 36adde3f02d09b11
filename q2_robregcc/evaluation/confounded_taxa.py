"""Named taxa that go with a run, a plate or a cage rather than with the outcome.

A few such taxa may give the model no gain at all, so they are looked for whenever any taxon is named.
"""

from dataclasses import replace

import numpy as np
from scipy.stats import zscore

from q2_robregcc.evaluation.constants import CHECKS
from q2_robregcc.evaluation.groupings import Grouping, Suspects
from q2_robregcc.evaluation.taxa import SingleTaxa
from q2_robregcc.families.base import Family, Fit
from q2_robregcc.notices import Notice
from q2_robregcc.records.layouts import GOES_WITH
from q2_robregcc.records.model import Model
from q2_robregcc.records.screening import RATE
from q2_robregcc.records.summaries import batch_advice
from q2_robregcc.records.verdict import COLUMN, KEPT_SHARE, LEVEL, LEVELS
from q2_robregcc.stats.marginal import Marginal
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.study import Study
from q2_robregcc.study.wording import EXAMPLES, listing


def with_confounded_taxa(
    model: Model, family: Family, taxa: SingleTaxa, fit: Fit, columns: list[Column]
) -> Model:
    """The model with a notice of each column that explains named taxa, which ``goes_with`` then marks."""
    study = taxa.study
    tests = model.features.iloc[fit.design.columns]
    named = {
        ending: tests[f"marginal_q_value{ending}"].to_numpy() <= RATE for ending in study.outcome.targets
    }
    if not columns or not np.any(list(named.values())):
        return model
    found = {ending: test for ending, test in taxa.tests.items() if named[ending].any()}
    scores = np.column_stack([_summed(taxa, found[ending], named[ending]) for ending in found])
    suspects = replace(Suspects.find(fit.design.features, columns), alike=False)
    causes = np.full(len(model.features), "", object)
    notices = []
    for grouping in suspects.of(study, family.null(study).residuals(), scores, 0.0):
        if not (grouping.could_cause and _can_allow_for(grouping, study)):
            continue
        lost = [_vanishing(taxa, grouping, ending, test) for ending, test in found.items()]
        # A taxon that one comparison of classes can still name stays named.
        kept = np.any([named[ending] & ~each for ending, each in zip(found, lost, strict=True)], axis=0)
        places = fit.design.columns[np.any(list(named.values()), axis=0) & ~kept]
        places = places[causes[places] == ""]
        if places.size:
            causes[places] = grouping.column
            notices.append(_notice(list(model.features["label"].iloc[places]), grouping, study))
    if not notices:
        return model
    features = model.features.assign(**{GOES_WITH: causes})
    return replace(model, features=features, notices=(*notices, *model.notices))


def _can_allow_for(grouping: Grouping, study: Study) -> bool:
    """Groups serve as units only if they name some, and do not chain the subjects together."""
    if LEVELS in grouping.ways:
        return True
    apart = study.sampling.grouped(grouping.filled).count >= CHECKS.nearly * grouping.count
    return COLUMN in grouping.ways and not grouping.is_quantity and apart


def _summed(taxa: SingleTaxa, test: Marginal, named: np.ndarray) -> np.ndarray:
    """One score per sample, which the named taxa all raise in their own direction."""
    return np.sign(test.effect[named]) @ np.nan_to_num(zscore(taxa.logs[named], axis=1))


def _vanishing(taxa: SingleTaxa, grouping: Grouping, ending: str, test: Marginal) -> np.ndarray:
    """Which taxa lose their effect beside a level for each group or, failing that, with groups as units."""
    study, target = taxa.study, taxa.study.outcome.targets[ending]
    if LEVELS in grouping.ways:
        adjusted = study.adjusted(grouping.indicators)
        again = replace(taxa, study=adjusted).test(target, of_shares=test.of_shares)
        return (again.p_value > LEVEL) & ~(again.effect / np.where(test.effect, test.effect, 1) >= KEPT_SHARE)
    grouped = replace(study, sampling=study.sampling.grouped(grouping.filled))
    return replace(taxa, study=grouped).test(target, of_shares=test.of_shares).q_value > RATE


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
