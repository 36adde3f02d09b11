"""The calibrated refit: final coefficients and verdicts that rest on held-out errors.

docs/method.md gives the steps and their reasons. Nothing here is random.
"""

from dataclasses import dataclass, replace

import numpy as np

from q2_robregcc.arrays import median
from q2_robregcc.families.numeric.calibrated.constants import CONSTANTS
from q2_robregcc.families.numeric.calibrated.held_out import (
    DenseFit,
    HeldOutFit,
    dense_fit,
    dense_refit,
    huber_loss,
    pruned_fit,
    studentised,
)
from q2_robregcc.families.numeric.calibrated.noise import allow_for_noise
from q2_robregcc.families.numeric.calibrated.reporting import reported
from q2_robregcc.families.numeric.calibrated.verdict import judge, redundancy_of, slip_p_values, trusted
from q2_robregcc.families.numeric.leverage import hat_values, predictable_folds
from q2_robregcc.families.numeric.problem import Problem
from q2_robregcc.families.numeric.published.initial import ROUGH_TOLERANCE, InitialEstimate, scaled_lassos
from q2_robregcc.families.numeric.refit import Refit, Verdict
from q2_robregcc.families.numeric.scale import m_scale
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.families.numeric.sparse_fit import sparse_fit
from q2_robregcc.families.settings import CLEAR_GAIN, NO_SHORTCUTS, QUICK, ROUGH, Tuning
from q2_robregcc.solver.workers import Workers
from q2_robregcc.study.sampling import Sampling

_PATH = (0.5, 0)  # the one path's mixing and round
_NEAR = np.array([-2, 0, 2])  # the steps that a resample tries, from the whole fit's


@dataclass(frozen=True, eq=False)
class _Search:
    """Where the search for a sparse model of the bulk ended."""

    errors: np.ndarray
    trusted: np.ndarray
    verdict: Verdict


@dataclass(frozen=True, eq=False)
class _Context:
    """What every fit of one refit shares."""

    problem: Problem
    subjects: np.ndarray | None
    folds: np.ndarray
    workers: Workers
    settings: NumericSettings

    def search(self, kept: np.ndarray, cut: float) -> DenseFit:
        """A rough fit tries every second λ, and a quick one every third."""
        shortcuts = self.settings.shortcuts
        tried = np.arange(0, CONSTANTS.steps, {ROUGH.level: 2, QUICK.level: 3}.get(shortcuts.level, 1))
        if shortcuts.tuning:
            tried = np.union1d(0, np.clip(shortcuts.tuning.lows[_PATH] + _NEAR, 0, CONSTANTS.steps - 1))
        return dense_fit(self.problem, kept, self.folds, cut, tried, self.workers)

    def verdict(
        self, errors: np.ndarray, freedom_lost: int, level: float = CONSTANTS.working_level
    ) -> Verdict:
        return judged(self.problem, errors, freedom_lost, level, self.subjects)

    def cut(self, last: HeldOutFit) -> float:
        return CONSTANTS.huber_cut * float(m_scale(last.errors, self.problem.untied)[0])

    def refit(self, last: DenseFit, kept: np.ndarray) -> DenseFit:
        if np.array_equal(kept, last.kept):
            return last
        return dense_refit(self.problem, last, kept, self.folds, self.cut(last), self.workers)

    def dense_errors(self, fit: HeldOutFit) -> np.ndarray:
        return studentised(self.problem, fit, self.folds, least_squares=False)

    def dense_verdict(self, fit: HeldOutFit, level: float) -> Verdict:
        freedom_lost = CONSTANTS.dense_freedom * int(np.count_nonzero(fit.coefficients))
        return self.verdict(self.dense_errors(fit), freedom_lost, level)


def judged(
    problem: Problem, errors: np.ndarray, freedom_lost: int, level: float, subjects: np.ndarray | None
) -> Verdict:
    """Under normal noise. Each stratum's level takes up one sample's worth of it."""
    slips = np.ones(problem.n)
    if problem.positive is not None:
        slips = slip_p_values(problem.positive, errors * problem.outcome_scale)
    if strata := problem.strata:
        errors, freedom_lost = errors / strata.error_sizes, freedom_lost + np.unique(strata.codes).size
    verdict, slipped = judge(errors, problem.untied, freedom_lost, level, subjects), slips <= level
    if not slipped.any():
        return verdict
    return replace(verdict, outliers=verdict.outliers | slipped, slips=np.where(slipped, slips, 1.0))


def with_noise(
    verdict: Verdict, problem: Problem, subjects: np.ndarray | None, settings: NumericSettings
) -> Verdict:
    """The shape of the noise can only withdraw flags, and a brief fit wants no more than those."""
    if settings.noise == "auto" and (verdict.outliers.any() or settings.shortcuts == NO_SHORTCUTS):
        redundancy = redundancy_of(verdict.standardized, subjects)
        verdict = allow_for_noise(verdict, problem.untied, redundancy, settings.outlier_level)
    if (slips := verdict.slips) is None:
        return verdict
    return replace(
        verdict, outliers=verdict.outliers | (slips < 1), p_values=np.minimum(verdict.p_values, slips)
    )


def calibrated(
    problem: Problem,
    initial: InitialEstimate | None,
    shifted: np.ndarray,
    sampling: Sampling,
    settings: NumericSettings,
    workers: Workers,
) -> Refit:
    """A robust fit starts from the ``initial`` estimate, from a tuning, or else from Huber's loss alone."""
    folds = predictable_folds(problem.design, problem.outcome, sampling, settings.folds or CONSTANTS.folds)
    subjects = sampling.shared_units
    best, dense = _best_fit(_Context(problem, subjects, folds, workers, settings), initial, shifted)
    verdict = with_noise(best.verdict, problem, subjects, settings)
    cut, used = dense.plan.huber or np.inf, best.used
    loss, empty_loss = (huber_loss(each.errors[used], cut) for each in (dense, dense.steps[0]))
    lows = {_PATH: dense.best} if _lower(loss, empty_loss, problem.specimens[used], CLEAR_GAIN) else {}
    tuning = Tuning(lows, used, cut * problem.outcome_scale)
    best = replace(best, verdict=verdict, tuning=tuning if settings.strength is None else None)
    return reported(problem, best, dense, folds, subjects, settings, workers)


def _best_fit(
    context: _Context, initial: InitialEstimate | None, shifted: np.ndarray
) -> tuple[Refit, DenseFit]:
    """The model of least held-out loss with its verdict under normal noise, and the elastic net behind it."""
    problem, folds, workers = context.problem, context.folds, context.workers
    kept = counted = np.ones(problem.n, bool)
    search, dense, cut, level = None, None, np.inf, context.settings.outlier_level
    tuning = context.settings.shortcuts.tuning
    if tuning:
        kept = counted = tuning.trusted(problem.n)
        cut = tuning.cut / problem.outcome_scale
    elif initial is not None:
        search = workers.run(_search, context, initial, shifted)
        counted, cut = ~search.verdict.outliers, CONSTANTS.huber_cut * search.verdict.scale
        # Choosing samples by the sparse model's residuals would favour it. So the doubtful ones take part,
        # unless their compositions are extreme enough to bend the fit.
        kept = search.trusted | (initial.ordinary & counted)
    elif context.settings.penalty != "non-robust":
        dense, cut = _without_start(context)
        counted = dense.kept

    dense = dense or context.search(kept, cut)
    sparse = pruned_fit(problem, dense, folds, workers)
    errors = np.array([dense.errors, sparse.errors, dense.steps[0].errors])
    loss, sparse_loss, empty_loss = huber_loss(errors[:, counted], cut)
    beats_sparse = sparse_loss.mean() > (1 + CONSTANTS.gain_over_sparse) * loss.mean()
    specimens = problem.specimens[counted]
    if not (beats_sparse and _lower(loss, empty_loss, specimens, CONSTANTS.gain_over_empty)):
        return _finish_sparse(context, sparse, dense.coefficients, search, level), dense
    if search is not None:
        clearly_dense = _lower(loss, sparse_loss, specimens, CONSTANTS.clear_gain)
        dense = _without_outliers(context, dense, clearly_dense)
    verdict = context.dense_verdict(dense, level)
    return Refit("dense", dense.coefficients, dense.kept, verdict, dense.converged, dense.errors), dense


def _without_start(context: _Context) -> tuple[DenseFit, float]:
    """The elastic net and Huber's cut. Many gross errors mislead the choice of λ, which is made again."""
    problem = context.problem
    spread = float(m_scale(problem.outcome - median(problem.outcome), problem.untied)[0])
    dense = context.search(np.ones(problem.n, bool), CONSTANTS.huber_cut * spread)
    for _ in range(CONSTANTS.trim_rounds):
        kept = trusted(dense.errors, problem.untied, CONSTANTS.trust_cut)
        if np.mean(dense.kept & ~kept) <= CONSTANTS.few_gross:
            break
        dense = context.search(kept, context.cut(dense))
    return context.refit(dense, kept), context.cut(dense)


def _search(context: _Context, initial: InitialEstimate, shifted: np.ndarray) -> _Search:
    """Alternate a sparse fit with the choice of its samples, from those that nothing so far has doubted."""
    problem = context.problem
    kept = initial.ordinary & (np.abs(initial.errors) <= initial.tolerance) & ~shifted
    kept = kept if kept.sum() >= CONSTANTS.least_start * problem.n else initial.clean
    lasso, seen = initial.fit, set()
    for _ in range(CONSTANTS.search_rounds):
        seen.add(kept.tobytes())
        lasso = scaled_lassos(problem, kept[None], lasso, ROUGH_TOLERANCE)[0]
        coefficients = sparse_fit(problem, kept, lasso.coefficients)
        hats = hat_values(problem.design.contrasts(problem.design.leading(coefficients, problem.p)), kept)
        variances = np.maximum(np.where(kept, 1 - hats, 1 + hats), 1e-6)
        errors = problem.residuals(coefficients) / np.sqrt(variances)
        verdict = context.verdict(errors, int(np.count_nonzero(coefficients)))
        kept = trusted(errors, problem.untied, CONSTANTS.trust_cut) & ~verdict.outliers
        if kept.tobytes() in seen:
            break
    return _Search(errors, kept, verdict)


def _finish_sparse(
    context: _Context, fit: HeldOutFit, guide: np.ndarray, search: _Search | None, level: float
) -> Refit:
    problem, coefficients, kept = context.problem, fit.coefficients, fit.kept
    errors = studentised(problem, fit, context.folds, least_squares=True)
    freedom_lost = CONSTANTS.sparse_freedom * int(np.count_nonzero(coefficients))
    if search is not None:
        # Held-out errors are noisy, and the search's are too small for the samples that it selected features
        # on. Those are scaled up to the held-out errors' size, and the two kinds are averaged.
        held_out, in_sample = (np.linalg.norm(each[search.trusted]) for each in (errors, search.errors))
        optimism = held_out / in_sample if held_out > in_sample > 0 else 1.0
        errors = (errors + np.where(search.trusted, optimism, 1.0) * search.errors) / 2
        flagged = context.verdict(errors, freedom_lost).outliers
        kept = trusted(errors, problem.untied, CONSTANTS.trust_cut) & ~flagged
        coefficients = sparse_fit(problem, kept, guide)
    return Refit(
        "sparse", coefficients, kept, context.verdict(errors, freedom_lost, level), fit.converged, fit.errors
    )


def _without_outliers(context: _Context, first: DenseFit, clearly_dense: bool) -> DenseFit:
    """Trim while that predicts better, to unmask the outliers; then fit all the other samples."""
    untied, fit = context.problem.untied, first
    if clearly_dense:  # The samples that the sparse model set aside may hold signal: try them in the fit.
        everyone = context.refit(fit, np.ones_like(fit.kept))
        fit = everyone if np.abs(everyone.errors).mean() < np.abs(fit.errors).mean() else fit
    for _ in range(CONSTANTS.trim_rounds):
        trimmed = context.refit(fit, trusted(context.dense_errors(fit), untied, CONSTANTS.trim_cut))
        errors = np.abs([fit.errors, trimmed.errors])
        before, after = np.minimum(errors, CONSTANTS.gross_error * m_scale(errors, untied).min()).mean(axis=1)
        if after >= before:
            break
        fit = trimmed
    # Trimming shrinks the others' errors and so inflates the verdicts: a flag must survive their return.
    kept = ~context.dense_verdict(fit, CONSTANTS.working_level).outliers
    if np.array_equal(kept, first.kept):
        return first
    if context.settings.shortcuts >= ROUGH:
        return context.refit(fit, kept)
    return context.search(kept, context.cut(fit))


def _lower(losses: np.ndarray, others: np.ndarray, specimens: np.ndarray, margin: float) -> bool:
    """By more than so many standard errors of the paired difference."""
    copies = np.bincount(specimens)
    gains = np.bincount(specimens, others - losses)[copies > 0]
    return bool(gains.mean() > margin * gains.std() / np.sqrt(gains.size))
