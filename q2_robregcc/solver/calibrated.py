"""The calibrated refit: final coefficients and verdicts that rest on held-out errors.

docs/method.md gives the steps and their reasons. Nothing here is random.
"""

from dataclasses import dataclass

import numpy as np

from q2_robregcc.solver.folds import predictable_folds
from q2_robregcc.solver.held_out import (
    DenseFit,
    HeldOutFit,
    dense_fit,
    dense_refit,
    huber_loss,
    pruned_fit,
    studentised,
)
from q2_robregcc.solver.initial import InitialEstimate
from q2_robregcc.solver.leverage import hat_values
from q2_robregcc.solver.problem import Problem
from q2_robregcc.solver.refit import Refit
from q2_robregcc.solver.scale import m_scale
from q2_robregcc.solver.scaled_lasso import ROUGH, scaled_lassos
from q2_robregcc.solver.sparse_fit import sparse_fit
from q2_robregcc.solver.verdict import TRUST, Verdict, judge, trusted
from q2_robregcc.solver.workers import Workers

_FOLDS = 10
_SEARCH_ROUNDS, _TRIM_ROUNDS = 8, 3
# In noise SDs:
_HUBER = 1.345  # 95% efficient for normal noise
_TRIM = 2.5  # a dense fit is tried without the samples beyond this
_GROSS = 5.0  # past this, a larger error counts no more against a trimmed fit
# What a dense model must gain in held-out loss:
_OVER_SPARSE = 0.03  # a share of the loss
_OVER_EMPTY = 1.5  # standard errors
# The degrees of freedom that a selected coefficient costs. Choosing it costs more than fitting it, and the
# sparse model's errors are half in-sample. With these, clean studies of 50 samples keep to the level.
_DENSE_COST, _SPARSE_COST = 2, 4
_WORKING_LEVEL = 0.05  # The fit goes by verdicts at this level, so `outlier_level` moves only the flags.


@dataclass(frozen=True, eq=False)
class _Search:
    """Where the search for a sparse model of the bulk ended."""

    errors: np.ndarray
    trusted: np.ndarray
    verdict: Verdict


@dataclass(frozen=True, eq=False)
class _Bench:
    """What every fit of one refit shares."""

    problem: Problem
    subjects: np.ndarray | None
    folds: np.ndarray
    workers: Workers

    def verdict(self, errors: np.ndarray, spent: int, level: float = _WORKING_LEVEL) -> Verdict:
        return judge(errors, self.problem.untied, spent, level, self.subjects)

    def cut(self, last: HeldOutFit) -> float:
        return _HUBER * float(m_scale(last.errors, self.problem.untied)[0])

    def refit(self, last: DenseFit, kept: np.ndarray) -> DenseFit:
        if np.array_equal(kept, last.kept):
            return last
        return dense_refit(self.problem, last, kept, self.folds, self.cut(last), self.workers)

    def dense_errors(self, fit: HeldOutFit) -> np.ndarray:
        return studentised(self.problem, fit, self.folds, least_squares=False)

    def dense_verdict(self, fit: HeldOutFit, level: float) -> Verdict:
        spent = _DENSE_COST * int(np.count_nonzero(fit.coefficients))
        return self.verdict(self.dense_errors(fit), spent, level)


def calibrated(
    problem: Problem,
    initial: InitialEstimate | None,
    shifted: np.ndarray,
    subjects: np.ndarray | None,
    level: float,
    workers: Workers,
) -> Refit:
    """Without an ``initial`` estimate the fit is not robust: it uses every sample, by least squares."""
    folds = predictable_folds(problem, subjects, _FOLDS)
    bench = _Bench(problem, subjects, folds, workers)
    kept = judged = np.ones(problem.n, bool)
    search, cut = None, np.inf
    if initial is not None:
        search = workers.run(_search, bench, initial, shifted)
        judged, cut = ~search.verdict.outliers, _HUBER * search.verdict.scale
        # Choosing samples by the sparse model's residuals would favour it. So the doubtful ones take part,
        # unless their compositions are extreme enough to bend the fit.
        kept = search.trusted | (initial.ordinary & judged)

    dense = dense_fit(problem, kept, folds, cut, workers)
    sparse = pruned_fit(problem, dense, folds, workers)
    errors = np.array([dense.errors, sparse.errors, dense.empty_errors])
    loss, sparse_loss, empty_loss = huber_loss(errors[:, judged], cut)
    if sparse_loss.mean() <= (1 + _OVER_SPARSE) * loss.mean() or not _lower(loss, empty_loss, _OVER_EMPTY):
        return _finish_sparse(bench, sparse, dense.coefficients, search, level)
    if search is not None:
        dense = _without_outliers(bench, dense, decisive=_lower(loss, sparse_loss, 1.0))
    return Refit("dense", dense.coefficients, dense.kept, bench.dense_verdict(dense, level), dense.converged)


def _search(bench: _Bench, initial: InitialEstimate, shifted: np.ndarray) -> _Search:
    """Alternate a sparse fit with the choice of its samples, from those that nothing so far has doubted."""
    problem = bench.problem
    kept = initial.ordinary & (np.abs(initial.errors) <= initial.tolerance) & ~shifted
    kept = kept if kept.sum() >= problem.n / 3 else initial.clean
    lasso, seen = initial.fit, set()
    for _ in range(_SEARCH_ROUNDS):
        seen.add(kept.tobytes())
        lasso = scaled_lassos(problem, kept[None], lasso, ROUGH)[0]
        coefficients = sparse_fit(problem, kept, lasso.coefficients)
        hats = hat_values(problem.contrasts(problem.leading(coefficients, problem.p)), kept)
        variances = np.maximum(np.where(kept, 1 - hats, 1 + hats), 1e-6)
        errors = problem.residuals(coefficients) / np.sqrt(variances)
        verdict = bench.verdict(errors, int(np.count_nonzero(coefficients)))
        kept = trusted(errors, problem.untied, TRUST) & ~verdict.outliers
        if kept.tobytes() in seen:
            break
    return _Search(errors, kept, verdict)


def _finish_sparse(
    bench: _Bench, fit: HeldOutFit, guide: np.ndarray, search: _Search | None, level: float
) -> Refit:
    problem, coefficients, kept = bench.problem, fit.coefficients, fit.kept
    errors = studentised(problem, fit, bench.folds, least_squares=True)
    spent = _SPARSE_COST * int(np.count_nonzero(coefficients))
    if search is not None:
        # The held-out errors carry their folds' noise, and the search's the luck of its selection.
        # That luck flatters only the samples inside the search's fit, so theirs are scaled up to match.
        honest, flattered = (np.linalg.norm(each[search.trusted]) for each in (errors, search.errors))
        optimism = honest / flattered if honest > flattered > 0 else 1.0
        errors = (errors + np.where(search.trusted, optimism, 1.0) * search.errors) / 2
        flagged = bench.verdict(errors, spent).outliers
        kept = trusted(errors, problem.untied, TRUST) & ~flagged
        coefficients = sparse_fit(problem, kept, guide)
    return Refit("sparse", coefficients, kept, bench.verdict(errors, spent, level), fit.converged)


def _without_outliers(bench: _Bench, first: DenseFit, decisive: bool) -> DenseFit:
    """Trim while that predicts better, to unmask the outliers; then fit all the other samples."""
    untied, fit = bench.problem.untied, first
    if decisive:  # What a plainly wrong sparse model could not explain may be signal, so it gets a hearing.
        everyone = bench.refit(fit, np.ones_like(fit.kept))
        fit = everyone if np.abs(everyone.errors).mean() < np.abs(fit.errors).mean() else fit
    for _ in range(_TRIM_ROUNDS):
        trimmed = bench.refit(fit, trusted(bench.dense_errors(fit), untied, _TRIM))
        errors = np.abs([fit.errors, trimmed.errors])
        before, after = np.minimum(errors, _GROSS * m_scale(errors, untied).min()).mean(axis=1)
        if after >= before:
            break
        fit = trimmed
    # Trimming shrinks the others' errors and so inflates the verdicts: a flag must survive their return.
    kept = ~bench.dense_verdict(fit, _WORKING_LEVEL).outliers
    if np.array_equal(kept, first.kept):
        return first
    return dense_fit(bench.problem, kept, bench.folds, bench.cut(fit), bench.workers)


def _lower(losses: np.ndarray, others: np.ndarray, margin: float) -> bool:
    """By more than so many standard errors of the paired difference."""
    gains = others - losses
    return bool(gains.mean() > margin * gains.std() / np.sqrt(gains.size))
