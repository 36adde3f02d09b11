"""The steps of a fit, in order: design, initial estimate, path, choice of λ, refit, and any signature."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from q2_robregcc.families.base import Fit, Shortening, prepare
from q2_robregcc.families.numeric.calibrated.constants import CONSTANTS
from q2_robregcc.families.numeric.calibrated.refit import calibrated
from q2_robregcc.families.numeric.constants import NUMERIC
from q2_robregcc.families.numeric.huber import fit_curves, huber_objective
from q2_robregcc.families.numeric.leverage import predictable_folds
from q2_robregcc.families.numeric.outcome import near_level
from q2_robregcc.families.numeric.problem import Problem, standardise
from q2_robregcc.families.numeric.published.initial import InitialEstimate, initial_estimate
from q2_robregcc.families.numeric.published.refit import no_refit, two_stage
from q2_robregcc.families.numeric.published.tuning import Tuned, rcv_statistic, tune
from q2_robregcc.families.numeric.refit import Refit
from q2_robregcc.families.numeric.scale import SMALLEST
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.families.settings import DEFAULT_FOLDS, NO_SHORTCUTS, QUICK
from q2_robregcc.families.shapes import basis_of
from q2_robregcc.families.signature import Signature
from q2_robregcc.notices import Notice
from q2_robregcc.records.layouts import CURVES
from q2_robregcc.runtime import progress_bar
from q2_robregcc.solver.workers import Workers
from q2_robregcc.study.study import Study
from q2_robregcc.study.wording import naming


@dataclass(frozen=True, eq=False)
class NumericFit(Fit):
    problem: Problem
    tuned: Tuned | None  # None for curves, and in a brief fit whose result does not depend on it
    refit: Refit
    idle_notices: tuple[Notice, ...] = ()  # about settings that could not act

    def statistic(self, testing: Study) -> float:
        """The paper's out-of-sample statistic."""
        residuals = self.problem.residuals(self.refit.coefficients) * ~self.outliers
        scale = max(np.sqrt(np.mean(residuals**2)), SMALLEST) * self.problem.outcome_scale
        return float(rcv_statistic((testing.outcome.values - self.predict(testing)) / scale))

    def notices(self, study: Study) -> tuple[Notice, ...]:
        notices = (*super().notices(study), *self.idle_notices)
        if (slips := self.refit.verdict.slips) is None:
            return notices
        values = study.outcome.values
        lead = (
            f"Flagged on the log scale, since {study.outcome.name!r} is at least "
            f"{values[slips == 1].min():.3g} in all other samples; look for other units or a lost factor"
        )
        named = [f"{study.sample_ids[row]} ({values[row]:.3g})" for row in np.flatnonzero(slips < 1)]
        return (*notices, naming("outcome-slips", lead, named))


def fit_study(study: Study, settings: NumericSettings) -> NumericFit:
    """An outlier moves its stratum's level, and so the other samples' errors. Then the level is set again."""
    if not (strata := study.strata):
        return _fit(study, settings)
    if settings.penalty == "non-robust":
        return _fit(study.stratified(np.ones(study.size, bool)), settings)
    fit = _fit(study, settings)
    trusted = near_level(fit.problem.residuals(fit.refit.coefficients), strata.codes, NUMERIC.off_level)
    trusted |= (fit.refit.verdict.normal_p_values > settings.outlier_level) & ~fit.outliers & strata.trusted
    return fit if np.array_equal(trusted, strata.trusted) else _fit(study.stratified(trusted), settings)


def _fit(study: Study, settings: NumericSettings) -> NumericFit:
    with progress_bar(4, "Fitting", settings.verbose) as bar:
        table, design = prepare(study, settings)
        basis, robust = basis_of(study, table, design, settings), settings.penalty != "non-robust"
        problem = standardise(basis, study.outcome.values, robust, study.sampling.specimens)
        values = study.outcome.values
        positive = values if robust and not settings.log_outcome and values.min() > 0 else None
        problem, tuned = replace(problem, strata=study.strata, positive=positive), None
        bar.update()
        if settings.shape == CURVES:
            folds = predictable_folds(
                design, problem.outcome, study.sampling, settings.folds or DEFAULT_FOLDS["folds"]
            )
            refit = fit_curves(problem, folds, study.sampling, settings)
        else:
            with Workers(design, settings.n_jobs, partial(bar.update, 0)) as workers:
                shortcuts = settings.shortcuts
                spared = shortcuts.tuning or (shortcuts == QUICK and not _path_matters(settings))
                initial = initial_estimate(problem, workers) if robust and not spared else None
                bar.update()
                if not shortcuts.tuning and (shortcuts == NO_SHORTCUTS or _path_matters(settings)):
                    tuned = tune(problem, initial, study.sampling, settings, workers)
                bar.update()
                refit = _refit(problem, initial, tuned, study, settings, workers)
        bar.update()
    if not robust:  # A model with no mean shift has no outliers, though it has their p-values.
        refit = replace(
            refit, verdict=replace(refit.verdict, outliers=np.zeros(problem.n, bool), cutoff=None)
        )
    errors = refit.held_out_errors
    return NumericFit(
        table=table,
        design=design,
        basis=basis,
        predictor=problem.predictor(study, table, refit.coefficients),
        held_out=None if errors is None else problem.fitted(errors),
        outliers=refit.verdict.outliers,
        converged=refit.converged and (tuned is None or tuned.converged),
        tuning=refit.tuning,
        problem=problem,
        tuned=tuned,
        refit=refit,
        idle_notices=tuple(settings.idle_notices()),
    )


def _path_matters(settings: NumericSettings) -> bool:
    """The calibrated refit only starts without the shifted samples.

    The adaptive penalty shifts none but those that it would leave out anyway, and the lasso none at all.
    """
    return settings.refit != "calibrated" or settings.penalty not in ("adaptive", "non-robust")


def _refit(
    problem: Problem,
    initial: InitialEstimate | None,
    tuned: Tuned | None,
    study: Study,
    settings: NumericSettings,
    workers: Workers,
) -> Refit:
    shifted = np.zeros(problem.n, bool) if tuned is None else tuned.path.shifts[tuned.chosen] != 0
    if tuned is None or settings.refit == "calibrated":
        return calibrated(problem, initial, shifted, study.sampling, settings, workers)
    if settings.refit == "two-stage":
        return workers.run(two_stage, problem, shifted, initial is not None)
    return no_refit(problem, tuned.path.coefficients[tuned.chosen], shifted)


def shortening(study: Study, fit: NumericFit, settings: NumericSettings) -> Shortening:
    problem, design, refit = fit.problem, fit.design, fit.refit
    folds = predictable_folds(design, problem.outcome, study.sampling, settings.folds or CONSTANTS.folds)
    # The unit is the spread that the covariates leave, so that their effects do not change the penalties.
    null = problem.null_fit(refit.used)
    left = problem.residuals(null)
    spread = max(float(left[refit.used].std()), SMALLEST)
    noise = max(refit.verdict.scale / spread, CONSTANTS.least_signature_noise)
    cut = np.inf if settings.penalty == "non-robust" else CONSTANTS.huber_cut * noise

    def adopt(signature: Signature) -> NumericFit:
        coefficients = null + spread * signature.coefficients[0]
        errors = left - spread * signature.held_out[0]
        return replace(
            fit,
            predictor=problem.predictor(study, fit.table, coefficients),
            held_out=problem.fitted(errors),
            converged=fit.converged and signature.converged,
            refit=replace(refit, coefficients=coefficients, held_out_errors=errors),
        )

    return huber_objective(left / spread, cut, refit.used, folds), adopt
