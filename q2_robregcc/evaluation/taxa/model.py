"""One linear model per taxon, built from the study's design."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from q2_robregcc.stats.linear_model import ROUNDING, Contrast, LinearModel
from q2_robregcc.stats.taxa.constants import CONSTANTS
from q2_robregcc.stats.taxa.fold_changes import FoldChanges, beside_baseline, fold_changes
from q2_robregcc.stats.taxa.transformed import Transformed
from q2_robregcc.study.splits import Split
from q2_robregcc.study.strata import varying
from q2_robregcc.study.study import Study
from q2_robregcc.study.table.abundances import shares_of, stacked
from q2_robregcc.study.table.depths import apparent_depths

Pair = tuple[int, ...]  # the places of two classes, the earlier first; empty for any other outcome


@dataclass(frozen=True, eq=False)
class SingleTaxa:
    """A study's modelled taxa, at these ``columns`` of its table.

    shares
        With baselines, their values are changes.
    starts
        Taxa × samples: the values at each one's baseline, less their mean. None without baselines.
    measured
        For a number, the outcome. A flagged value that lies far out is pulled in, so that it sets no unit.
    """

    study: Study
    columns: np.ndarray
    shares: Transformed
    starts: np.ndarray | None
    depths: np.ndarray | None
    measured: np.ndarray | None

    @classmethod
    def of(cls, study: Study, columns: np.ndarray, flagged: np.ndarray | bool = False) -> "SingleTaxa":
        table = stacked(study.table, study.baselines)
        shares = np.ascontiguousarray(shares_of(table, study.composition, columns).T)
        reads = apparent_depths(table, study.composition, columns)
        own = Transformed.of(shares, reads)
        starts = None
        if study.baselines is not None:
            own, starts = own.as_changes(study.baselines.weights)
            starts -= starts.mean(axis=1, keepdims=True)
        measured = study.outcome.measured
        if measured is not None:
            measured = np.where(flagged, study.outcome.response[:, 0] + np.median(measured), measured)
        return cls(study, columns, own, starts, study.depths, measured)

    @property
    def outcome_sd(self) -> float | None:
        return None if self.measured is None else float(self.measured.std() or 1.0)

    @property
    def pairs(self) -> list[Pair]:
        """Those with the reference come first."""
        return list(combinations(range(len(self.study.outcome.names)), 2)) or [()]

    @cached_property
    def outcome(self) -> np.ndarray:
        """Samples × an indicator of each class, or else one column: the response, in its SDs."""
        response = self.study.outcome.response
        return response if self.study.outcome.names else response[:, :1] / (response[:, 0].std() or 1.0)

    @property
    def strata(self) -> np.ndarray:
        strata = self.study.sampling.strata
        return np.zeros(self.study.size, int) if strata is None else strata

    @property
    def terms(self) -> np.ndarray:
        """Samples × the covariates, and a level for each visit of a trial."""
        visits = self.study.visits
        return np.hstack([self.study.given_covariates, *([] if visits is None else [visits.indicators])])


class TaxonModels:
    """The fit of all taxa. With a ``split``, the outcome has an effect of its own in each of its levels."""

    def __init__(self, taxa: SingleTaxa, split: Split | None = None) -> None:
        study = taxa.study
        self.taxa = taxa
        self._levels = np.ones((study.size, 1)) if split is None else split.indicators
        cells = (taxa.outcome[:, :, None] * self._levels[:, None, :]).reshape(study.size, -1)
        self._cells = cells.shape[1]
        terms = taxa.terms
        if split is not None and split is study.visits:
            terms = _centred(
                terms, self._levels
            )  # Each visit's own mean is asked for, so no term may hold it.
        if not study.outcome.names:
            terms = np.hstack([terms, self._levels])
        columns = cells if taxa.depths is None else np.column_stack([cells, np.log(taxa.depths)])
        self._width = columns.shape[1]
        precisions = (np.arange(self._width) >= self._cells) / CONSTANTS.drift**2
        self._model = LinearModel(
            columns, terms, taxa.strata, study.sampling.levels, _worth(study), precisions
        )
        self._residuals = self._model.residuals(taxa.shares.values)
        self._load = None
        if study.log_loads is not None:
            loads = study.log_loads.to_numpy()
            self._load = loads, self._model.residuals(loads[None])[0]

    def effect(self, pair: Pair, level: int = 0, measure: str | None = None) -> FoldChanges | None:
        """The later class against the earlier, or the slope per SD. None if the samples cannot tell."""
        taxa = self.taxa
        among = self._levels[:, level] > 0
        if pair:
            coefficients = self._cell(pair[1], level) - self._cell(pair[0], level)
            contrast = self._model.contrast(coefficients, among & taxa.outcome[:, pair].any(axis=1))
            return self._estimate(contrast, measure, span=1)
        per = None if taxa.measured is None else among * taxa.measured / taxa.outcome_sd
        return self._estimate(self._model.contrast(self._cell(0, level), among, per), measure, span=2)

    def change(self, arm: int, level: int = 0) -> FoldChanges | None:
        """One class's mean change from baseline, had the depth stayed the same."""
        among = (self._levels[:, level] > 0) & (self.taxa.outcome[:, arm] > 0)
        return self._estimate(self._model.contrast(self._cell(arm, level), among, level=True), None, span=1)

    def beside_baseline(self, changes: FoldChanges) -> FoldChanges:
        """The same estimate, among subjects who started alike."""
        assert self.taxa.starts is not None
        return beside_baseline(changes, self.taxa.starts, *self._on_baseline)

    @cached_property
    def _on_baseline(self) -> tuple[np.ndarray, np.ndarray]:
        """The baselines' residuals, and each taxon's slope of its change on its baseline."""
        assert self.taxa.starts is not None
        residuals = self._model.residuals(self.taxa.starts)
        squares = np.maximum(np.square(residuals).sum(axis=1), ROUNDING**2)
        return residuals, (residuals * self._residuals).sum(axis=1) / squares

    def _cell(self, place: int, level: int) -> np.ndarray:
        return 1.0 * (np.arange(self._width) == place * self._levels.shape[1] + level)

    def _estimate(self, contrast: Contrast | None, measure: str | None, span: float) -> FoldChanges | None:
        if contrast is None:
            return None
        return fold_changes(contrast, self.taxa.shares, self._residuals, self._load, measure, span)


def _centred(terms: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Within the levels. A term that only restates them is left out."""
    centred = terms - levels @ (levels.T @ terms / levels.sum(axis=0)[:, None])
    return centred[:, np.abs(centred).max(axis=0) > ROUNDING * np.abs(terms).max(axis=0)]


def _worth(study: Study) -> np.ndarray:
    """Each sample's weight. Where each subject has one outcome, its further samples count for less."""
    levels = study.sampling.levels
    if not levels or varying(study.outcome.codes, levels[-1]).any():
        return np.ones(study.size)
    return 1 / (1 + (np.bincount(levels[-1])[levels[-1]] - 1) * CONSTANTS.correlation)
