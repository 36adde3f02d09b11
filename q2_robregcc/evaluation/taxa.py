"""What any family's model says of single taxa: each one on its own, and the leading ones' abundances."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from q2_robregcc.evaluation.permutation_test import units_needed
from q2_robregcc.families.base import Fit
from q2_robregcc.notices import NOTE, Notice
from q2_robregcc.records import layouts
from q2_robregcc.records.layouts import ABUNDANCES, MARGINAL, PARTS, POOLED
from q2_robregcc.records.model import Model
from q2_robregcc.records.screening import RATE
from q2_robregcc.records.summaries import too_few_notice
from q2_robregcc.records.taxa import endings, leading_rows
from q2_robregcc.stats import effect_sizes
from q2_robregcc.stats.intervals import q_values
from q2_robregcc.stats.marginal import Marginal, blocks, marginal_tests
from q2_robregcc.study.study import Study
from q2_robregcc.study.table.abundances import (
    RELATIVE,
    log_proportions,
    sample_totals,
    shares_of,
    zero_replacement,
)
from q2_robregcc.study.table.tables import Matrix
from q2_robregcc.study.wording import naming

_LEADING = 20  # taxa by each ranking, whose abundances a report may draw
_STATED = re.compile(r"(lower|upper|[pq]_value)$")  # the columns that state a level of confidence
_VAST = 100  # times: a typical taxon that moves further is simply missing on one side


@dataclass(frozen=True, eq=False)
class SingleTaxa:
    """A study's modelled taxa, to be tested one by one. The arrays are as ``marginal_tests`` takes them."""

    logs: np.ndarray
    seen: np.ndarray
    depths: np.ndarray | None
    log_zeros: np.ndarray | None
    study: Study
    trusted: np.ndarray

    @classmethod
    def of(cls, study: Study, fit: Fit) -> "SingleTaxa":
        """From baselines, ``logs`` are changes, and a taxon is ``seen`` if it is at either end."""
        logs, seen, log_zeros = _log_shares(study.table, study, fit)
        if (starts := study.baselines) is not None:
            before, seen_before, _ = _log_shares(starts.table, study, fit)
            seen, log_zeros = seen | (starts.weights @ seen_before.T > 0).T, None
            logs = np.where(seen, logs - (starts.weights @ before.T).T, 0.0)
        return cls(logs, seen, study.depths, log_zeros, study, ~fit.outliers | fit.outliers.all())

    @cached_property
    def tests(self) -> dict[str, Marginal]:
        """The test of each of the outcome's targets, by the ending of its columns."""
        return {ending: self.test(target) for ending, target in self.study.outcome.targets.items()}

    @property
    def outcome_sd(self) -> float | None:
        values = self.study.outcome.measured
        return None if values is None else float(values[self.trusted].std() or 1.0)

    def test(
        self, target: np.ndarray, among: np.ndarray | bool = True, of_shares: bool | None = None
    ) -> Marginal:
        """For times to an event, the effects are log hazard ratios per natural-log unit of the taxon."""
        sampling, used = self.study.sampling, among & self.trusted & ~np.isnan(target)
        found = marginal_tests(
            self.logs,
            self.seen,
            target,
            covariates=self.study.given_covariates,
            depths=self.depths,
            used=used,
            units=sampling.shared_units,
            subjects=sampling.shared_units if sampling.inner is None else sampling.inner,
            strata=sampling.strata,
            log_zeros=self.log_zeros,
            measured=self._measured(target),
            of_shares=of_shares,
            unseen=-np.inf if self.study.baselines is None else 0.0,
        )
        if self.study.outcome.timed and np.isfinite(found.effect).any():
            found.restate(self._hazards(found, np.flatnonzero(used), apart=False)[..., 0])
        return found

    def parts(self, target: np.ndarray, found: Marginal) -> np.ndarray:
        """The rows of ``PARTS``, for the taxa that could be tested. A change has no such parts."""
        sampling, rows = self.study.sampling, np.flatnonzero(self.trusted & ~np.isnan(target))
        if (untested := np.isnan(found.effect)).all() or self.study.baselines is not None:
            return np.full((len(PARTS), untested.size), np.nan)
        if self.study.outcome.timed:
            both = list(self._hazards(found, rows, apart=True).transpose(2, 0, 1))
        else:
            columns = np.vstack([self._measured(target), self._terms])
            terms = effect_sizes.Regressors.of(columns, sampling.units, self._strata, sampling.within, rows)
            both = [
                effect_sizes.presence_effects(self.seen, terms),
                effect_sizes.abundance_effects(self.logs, self.seen, found.reference, self.log_zeros, terms),
            ]
        return np.where(untested, np.nan, np.vstack(both))

    def _measured(self, target: np.ndarray) -> np.ndarray:
        values = self.study.outcome.measured
        return target if values is None else values / self.outcome_sd

    @property
    def _terms(self) -> np.ndarray:
        return np.vstack(
            [self.study.given_covariates.T, *(() if self.depths is None else [np.log(self.depths)])]
        )

    @property
    def _strata(self) -> np.ndarray:
        strata = self.study.sampling.strata
        return np.zeros(self.study.size, int) if strata is None else strata

    def _hazards(self, found: Marginal, rows: np.ndarray, apart: bool) -> np.ndarray:
        """Of the log share or, ``apart``, of being detected and of the log share where it is."""
        martingale = self.study.outcome.subset(rows).martingale(self._strata[rows])
        terms = self._terms[:, rows]
        results = []
        for block in blocks(np.arange(len(self.logs)), rows.size * (len(terms) + 2)):
            seen, logs = self.seen[block][:, rows], self.logs[block][:, rows]
            own = [logs - np.outer(found.following[block], found.reference[rows])]
            if apart:
                means = (own[0] * seen).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
                own = [seen, seen * (own[0] - means[:, None]).round(10)]
            units = self.study.sampling.units[rows]
            results.append(effect_sizes.hazard_effects(np.stack(own, axis=1), terms, martingale, units))
        return np.concatenate(results, axis=1)


def _log_shares(table: Matrix, study: Study, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    # These tests allow for each sample's own depth, so to them a zero is half a read.
    coding = replace(fit.table.coding, zero_share=None, smoothed=False)
    columns = fit.design.columns
    (zeros, filled), totals = zero_replacement(table, coding), sample_totals(study.composition.counted(table))
    logs, seen = log_proportions(table, coding, columns).T, (table > 0)[:, columns]
    logs += np.log(filled / totals)  # What replaces the zeros is no part of a sample.
    seen = (seen if isinstance(seen, np.ndarray) else seen.toarray()).T
    return logs, seen, None if coding.kind == RELATIVE else np.log(zeros / totals)


def with_single_taxa(model: Model, taxa: SingleTaxa, fit: Fit) -> Model:
    """Add each taxon's own columns for each of the outcome's targets, and the leading taxa's tables.

    With too few units for any test, every effect is left without its interval, p-value and q-value.
    """
    study = taxa.study
    tests = taxa.tests
    targets = study.outcome.targets
    modelled = fit.design.columns
    # One false discovery rate for all the comparisons, since the report counts their taxa together.
    p_values, tested = (
        np.array([getattr(each, key) for each in tests.values()]) for key in ("p_value", "effect")
    )
    p_values[np.isfinite(tested)] = q_values(p_values[np.isfinite(tested)])
    columns: dict[str, np.ndarray] = {}
    notices = list(model.notices)
    for (ending, test), adjusted in zip(tests.items(), p_values, strict=True):
        columns |= _named(MARGINAL, ending, [test.effect, test.lower, test.upper, test.p_value, adjusted])
        labels = model.features["label"].to_numpy()[modelled][test.overturned & (adjusted <= RATE)]
        notices += direction_notices(test, list(labels), *study.outcome.sides(ending))
    for ending, test in tests.items():
        columns |= _named(PARTS, ending, taxa.parts(targets[ending], test))
        columns[layouts.OF_SHARES + ending] = np.full(modelled.size, float(test.of_shares))
    if study.sampling.cohorts is not None:
        columns |= _by_cohort(taxa, study.sampling.cohorts, tests)
    own = pd.DataFrame(columns, model.features.index[modelled]).reindex(model.features.index)
    features = pd.concat([model.features, own], axis=1)
    if needed := units_needed(study):
        features[[name for name in features if _STATED.search(name.partition(": ")[0])]] = np.nan
        notices.append(too_few_notice(study.sampling.count, needed, study.sampling.unit))

    leading = _leading(features)
    shares = shares_of(study.table, study.composition, leading)
    tables = {ABUNDANCES: pd.DataFrame(shares.round(10), model.samples.index, features.index[leading]).T}
    if study.baselines is not None:
        changes = taxa.logs[np.searchsorted(modelled, leading)].round(10)
        tables[layouts.CHANGES] = pd.DataFrame(changes, features.index[leading], model.samples.index)
    return replace(
        model,
        features=features,
        tables=model.tables | tables,
        outcome_sd=taxa.outcome_sd,
        notices=tuple(notices),
    )


def _named(names: tuple[str, ...], ending: str, rows: list | np.ndarray) -> dict[str, np.ndarray]:
    return {name + ending: row for name, row in zip(names, rows, strict=True)}


def _by_cohort(taxa: SingleTaxa, cohorts: pd.Series, tests: dict[str, Marginal]) -> dict[str, np.ndarray]:
    """Every cohort has the whole study's kind of reference, so that their effects have one unit."""
    members = {name: (cohorts == name).to_numpy() for name in sorted(cohorts.unique())}
    columns = {f"prevalence: {name}": taxa.seen[:, among].mean(axis=1) for name, among in members.items()}
    for ending, target in taxa.study.outcome.targets.items():
        found = [taxa.test(target, among, tests[ending].of_shares) for among in members.values()]
        effects, errors = np.array([(each.effect, each.error) for each in found]).transpose(1, 0, 2)
        for key, rows in (("effect", effects), ("standard_error", errors)):
            columns |= _named(tuple(f"{key}: {name}" for name in members), ending, rows)
        columns |= _named(POOLED, ending, effect_sizes.random_effects(effects, errors))
    return columns


def direction_notices(test: Marginal, overturned: list[str], low: str, high: str) -> list[Notice]:
    """``low`` and ``high`` are the target's two ends, in words."""
    notices = []
    if test.shift:
        fold = float(np.exp(min(abs(test.shift), 50)))
        times = f"over {_VAST}" if fold > _VAST else f"{fold:.{int(fold < 10)}f}"
        done = (
            "So the findings are about shares: a taxon's share can change though its numbers do not."
            if test.of_shares
            else "Each taxon is measured against the typical one, so those that only move with it are not "
            "named."
        )
        more, less = (high, low) if test.shift > 0 else (low, high)
        text = (
            f"Most taxa move together: the typical one's share is {times} times as high {more} as {less}. "
            f"Relative data cannot tell that from the opposite change in a few abundant taxa. {done}"
        )
        notices.append(Notice("community-shift", text, fold=fold, of_shares=test.of_shares))
    if overturned:
        lead = "Allowing for the covariates, subjects or cohorts reverses the direction of the raw shares of"
        notices.append(naming("direction-reversed", lead, overturned, NOTE))
    return notices


def _leading(features: pd.DataFrame) -> np.ndarray:
    """The places of those that lead each comparison, the clearest beside the others, and the model's own."""
    sizes = np.abs(features["coefficient"].to_numpy())
    orders = [np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]]
    for ending in endings(features):
        rows = leading_rows(features, ending)
        orders += [rows, rows[np.argsort(features[f"p_value{ending}"].to_numpy()[rows], kind="stable")]]
    return np.unique(np.concatenate([order[:_LEADING] for order in orders]))
