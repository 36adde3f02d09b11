"""What a linear model does not give: each taxon's detection and abundance apart, and its hazard ratios."""

from dataclasses import replace

import numpy as np

from q2_robregcc.arrays import blocks
from q2_robregcc.evaluation.taxa.model import Pair, SingleTaxa
from q2_robregcc.records.layouts import PARTS
from q2_robregcc.stats.taxa import effect_sizes
from q2_robregcc.stats.taxa.fold_changes import FoldChanges
from q2_robregcc.study.table.abundances import shares_of


def hazard_ratios(taxa: SingleTaxa, found: FoldChanges) -> FoldChanges:
    """As the log hazard ratio per natural-log unit of each taxon, from a Cox model with the same terms."""
    rows = np.flatnonzero(found.contrast.compared)
    # Log shares at their usual level, as far as the taxon is there, less as much of the reference.
    presence = (taxa.shares.responds[:, rows] > 0).mean(axis=1, keepdims=True)
    logs = taxa.shares.values[:, rows] * presence / np.maximum(found.response, 1e-300)[:, None]
    effect, error, freedom = _hazards(taxa, rows, (logs - presence * found.reference[rows])[:, None])[..., 0]
    tested = np.isfinite(found.effect) & (freedom >= 1)
    effect, error = np.where(tested, [effect, error], np.nan)
    ones = np.ones(effect.size)
    return replace(
        found, effect=effect, error=error, freedom=np.maximum(freedom, 1), unit=ones, skew=0 * ones
    )


def parts(taxa: SingleTaxa, pair: Pair, found: FoldChanges | None) -> np.ndarray:
    """The rows of ``PARTS``, for the taxa that could be tested. A change has no such parts."""
    study = taxa.study
    if found is None or study.baselines is not None:
        return np.full((len(PARTS), taxa.columns.size), np.nan)
    rows = np.flatnonzero(found.contrast.compared)
    shares = shares_of(study.table, study.composition, taxa.columns)[rows].T
    seen = shares > 0
    logs = np.log(shares, out=np.zeros(shares.shape), where=seen)
    np.subtract(logs, found.reference[rows], out=logs, where=seen)
    if study.outcome.timed:
        means = logs.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
        both = _hazards(taxa, rows, np.stack([seen, seen * (logs - means).round(10)], axis=1))
        presence, abundance = (effect_sizes.interval(*each) for each in both.transpose(2, 0, 1))
    else:
        target = taxa.outcome[:, pair[1]] if taxa.measured is None else taxa.measured / taxa.outcome_sd
        columns = np.vstack([target, _terms(taxa)])[:, rows]
        terms = effect_sizes.Regressors.of(
            columns, study.sampling.units[rows], taxa.strata[rows], study.sampling.within
        )
        presence = effect_sizes.presence_effects(seen, terms)
        abundance = effect_sizes.abundance_effects(logs, seen, terms)
        abundance[:, effect_sizes.at_detection_limit(shares)] = np.nan
    return np.where(np.isnan(found.effect), np.nan, np.vstack([presence, abundance]))


def _terms(taxa: SingleTaxa) -> np.ndarray:
    return np.vstack([taxa.terms.T, *([] if taxa.depths is None else [np.log(taxa.depths)])])


def _hazards(taxa: SingleTaxa, rows: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Estimates, errors and degrees of freedom × taxa × their ``own`` terms. NaN if there is no event."""
    martingale = taxa.study.outcome.subset(rows).martingale(taxa.strata[rows])
    if not martingale(np.zeros((1, rows.size))).any():
        return np.full((3, *own.shape[:2]), np.nan)
    terms = _terms(taxa)[:, rows]
    units = taxa.study.sampling.units[rows]
    runs = blocks(np.arange(len(own)), rows.size * (len(terms) + 2))
    return np.concatenate(
        [effect_sizes.hazard_effects(own[each], terms, martingale, units) for each in runs], 1
    )
