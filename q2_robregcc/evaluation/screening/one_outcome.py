"""What a screen does for each outcome: the fit, its held-out error, a p-value, and the verdict's checks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from q2_robregcc.evaluation.confounding import gain_again, run_checks
from q2_robregcc.evaluation.constants import SCREEN
from q2_robregcc.evaluation.groupings import Suspects
from q2_robregcc.evaluation.held_out import Splitter, against_nothing, cross_validate, measure_gain
from q2_robregcc.evaluation.permutation_test import permutation_test, units_needed
from q2_robregcc.evaluation.ranks import choose_rank
from q2_robregcc.evaluation.taxa.answers import Answer, effects
from q2_robregcc.evaluation.taxa.model import SingleTaxa, TaxonModels
from q2_robregcc.evaluation.taxa.recording import direction_notices
from q2_robregcc.families.base import Family, Fit
from q2_robregcc.families.settings import BRIEF, QUICK, Settings, check_size
from q2_robregcc.notices import WARNING, Notice
from q2_robregcc.records.screening import RATE, TableUse
from q2_robregcc.records.summaries import too_few_notice
from q2_robregcc.records.verdict import Check, Gain, over_best_baseline
from q2_robregcc.runtime import NOT_CONVERGED, one_blas_thread
from q2_robregcc.stats.intervals import Inference
from q2_robregcc.study.filtering import FilteredTable
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.sampling import Sampling
from q2_robregcc.study.study import Study
from q2_robregcc.study.table.abundances import prevalence

_FOLDS, _PERMUTATIONS = range(2)  # Each has its own stream of seeds.


@dataclass(frozen=True, eq=False)
class Screened:
    """One outcome's result. Its arrays have an entry for each of the samples that are ``present``."""

    present: np.ndarray
    transform: str
    rank: str | None
    observed: np.ndarray
    predictions: np.ndarray
    errors: list[float]  # the mean held-out loss, and the baseline's
    outliers: np.ndarray
    effects: dict[str, np.ndarray]
    p_value: float
    gain: Gain
    checks: list[Check]
    notices: tuple[Notice, ...]
    table_use: TableUse
    table_notices: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class Screener:
    """The work on the table that all outcomes share. It is sent to each process or machine.

    read
        The study and a column → that outcome's study, which samples have it, and its transform.
    infer
        The tests of a fit's features.
    """

    family: Family
    read: Callable[[Study, Column], tuple[Study, np.ndarray, str]]
    infer: Callable[[Study, Any], Inference]
    study: Study
    suspects: Suspects | None
    settings: Settings
    outer_folds: int
    permutations: int

    def __call__(self, columns: list[Column]) -> list[Screened | str]:
        """For each outcome its result, or the reason why it has none."""
        results: list[Screened | str] = []
        with one_blas_thread():
            for column in columns:
                try:
                    results.append(self._screen(column))
                except (ValueError, ArithmeticError) as error:
                    results.append(str(error))
        return results

    def _screen(self, column: Column) -> Screened:
        study, present, transform = self.read(self.study, column)
        study = study.stratified()
        settings = replace(self.settings, shortcuts=BRIEF)
        check_size(study, settings.folds)
        if needed := units_needed(study):
            raise ValueError(too_few_notice(study.sampling.count, needed, study.sampling.unit))
        ranked = choose_rank(study, settings)
        fit = self.family.fit(ranked, settings)

        # Huber's loss resists a wrong outcome by itself, but not a wrong covariate.
        quick = settings.roughly()
        if study.sampling.count >= SCREEN.ample and not study.covariates.size:
            quick = replace(quick, folds=SCREEN.quick_folds, shortcuts=QUICK)
        splitter = Splitter([fit.design.remoteness], self.outer_folds, 1, [settings.random_state, _FOLDS])
        (held_out,) = cross_validate(self.family, study, quick, splitter.splits(study))
        gain = measure_gain(study, [held_out])
        checks = against_nothing(study, [held_out], gain)
        # One split shows nothing of the luck of the folds, so a gain must clear its standard error.
        gain = replace(gain, least=(gain.value + gain.low) / 2)
        p_values = [self._p_value(study)]
        if p_values[0] <= RATE:  # No other outcome can pass.
            suspects, measured = self.suspects and self.suspects.subset(present), gain.least > 0
            # With no gain to lose, only the p-value is found again.
            measure = partial(gain_again, self.family, quick, splitter, None) if measured else _unmeasured
            for check, adjusted in run_checks(self.family, study, suspects, held_out, gain, measure):
                checks += [check] if measured else []
                p_values += [] if adjusted is study else [self._p_value(adjusted)]
                if check.erases(over_best_baseline(gain, checks)):
                    break
        taxa = SingleTaxa.of(ranked, fit.design.columns, fit.outliers)
        (own,) = effects(TaxonModels(taxa))
        notices = (*study.notices, *direction_notices(taxa, [own]))
        return Screened(
            present=present,
            transform=transform,
            rank=ranked.rank,
            observed=study.outcome.values,
            predictions=held_out.predictions,
            errors=held_out.losses[:2].mean(axis=1).tolist(),
            outliers=fit.outliers,
            effects=_effects(ranked, fit, self.infer(ranked, fit), own),
            p_value=max(p_values),
            gain=gain,
            checks=checks,
            notices=(*notices, *(() if fit.converged and held_out.converged else (NOT_CONVERGED,))),
            table_use=_table_use(ranked, fit.table),
            table_notices=tuple(each for each in fit.table.notices if each.weight == WARNING),
        )

    def _p_value(self, study: Study) -> float:
        seed = [self.settings.random_state, _PERMUTATIONS]
        return permutation_test(self.family, study, self.settings, self.permutations, seed).p_value


def _unmeasured(study: Study, outer: Sampling) -> Gain:
    return Gain(1.0, 1.0, 1.0, 1.0)


def _table_use(study: Study, table: FilteredTable) -> TableUse:
    has_zeros = (prevalence(study.table)[table.columns] < study.size).any()
    return TableUse(
        filtered=table.columns.size < len(study.feature_ids),
        pseudocounts=(table.coding.pseudocount,) if has_zeros and table.coding.zero_share is None else (),
        offsets=(table.coding.offset,) if table.coding.smoothed else (),
        zero_sums=(len(table.group_names),),
        unconstrained=(int(np.count_nonzero(table.groups < 0)),),
    )


def _effects(study: Study, fit: Fit, inference: Inference, own: Answer) -> dict[str, np.ndarray]:
    """Of the features that are selected or pass."""
    tests = inference.features
    columns = {
        "feature": np.array(study.feature_ids, object)[fit.design.columns],
        "coefficient": fit.predictor.coefficients[fit.design.columns],
        **{name: values for name, values in tests.columns().items() if name != "p_value"},
        "marginal_effect": own.estimates[0],
        "marginal_q_value": own.q_value,
        "named": own.named,
    }
    kept = (columns["coefficient"] != 0) | (tests.q_value <= RATE) | own.named
    return {name: values[kept] for name, values in columns.items()}
