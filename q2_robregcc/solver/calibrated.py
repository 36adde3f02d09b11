"""The calibrated refit: final coefficients and verdicts that rest on held-out errors.

docs/method.md gives the steps and their reasons. Nothing here is random.
"""

from dataclasses import dataclass

import numpy as np

from q2_robregcc.solver.folds import ranked_folds
from q2_robregcc.solver.held_out import HeldOutFit, dense_fit, huber_loss, pruned_fit, studentised
from q2_robregcc.solver.initial import InitialEstimate
from q2_robregcc.solver.leverage import hat_values
from q2_robregcc.solver.problem import Problem
from q2_robregcc.solver.refit import Refit
from q2_robregcc.solver.scale import m_scale
from q2_robregcc.solver.scaled_lasso import ROUGH, scaled_lassos
from q2_robregcc.solver.sparse_fit import sparse_fit
from q2_robregcc.solver.verdict import Verdict, judge, trusted
from q2_robregcc.solver.workers import Workers

_FOLDS = 10
_HUBER = 1.345  # SDs: 95% efficient for normal noise
_TRUST = 2.75  # SDs within which a sample joins a sparse fit
_TRIM = 2.5  # the same for a dense fit, where held-out error has to approve
_TRIM_ROUNDS = 3
_SEARCH_ROUNDS = 8
_DENSE_GAIN = 0.03  # of the held-out loss: what many features must gain over a few
_WORKING_LEVEL = 0.05  # The fit goes by verdicts at this level, so that `outlier_level` moves only the flags.


@dataclass(frozen=True, eq=False)
class _Setting:
    problem: Problem
    folds: np.ndarray
    workers: Workers

    def dense(self, kept: np.ndarray, errors: np.ndarray) -> HeldOutFit:
        cut = _HUBER * float(m_scale(errors, self.problem.untied)[0])
        return dense_fit(self.problem, kept, self.folds, cut, self.workers)[0]

    def errors(self, fit: HeldOutFit, least_squares: bool = False) -> np.ndarray:
        return studentised(self.problem, fit, self.folds, least_squares)

    def verdict(self, errors: np.ndarray, coefficients: np.ndarray, level: float = _WORKING_LEVEL) -> Verdict:
        return judge(errors, self.problem.untied, int(np.count_nonzero(coefficients)), level)


def calibrated(
    problem: Problem,
    initial: InitialEstimate | None,
    shifted: np.ndarray,
    subjects: np.ndarray | None,
    level: float,
    workers: Workers,
) -> Refit:
    """Without an ``initial`` estimate the fit is not robust: it uses every sample, by least squares."""
    folds = ranked_folds(problem.data.outcome + 1e-4 * problem.remoteness, subjects, _FOLDS)
    setting = _Setting(problem, folds, workers)
    kept, cut = np.ones(problem.n, bool), np.inf
    if initial is not None:
        errors, trust, flagged = workers.run(_search, setting, initial, shifted)
        # Choosing samples by the sparse model's residuals would favour it. So the doubtful ones take part,
        # unless their compositions are extreme enough to bend the fit.
        kept = trust | (initial.ordinary & ~flagged)
        cut = _HUBER * setting.verdict(errors, np.empty(0)).scale

    dense, empty_errors = dense_fit(problem, kept, folds, cut, workers)
    sparse = pruned_fit(problem, dense, folds, workers)
    judged = kept if initial is None else ~flagged
    loss, sparse_loss, empty_loss = huber_loss(
        np.array([dense.errors, sparse.errors, empty_errors])[:, judged], cut
    )
    if sparse_loss.mean() > (1 + _DENSE_GAIN) * loss.mean() and _clearly_lower(loss, empty_loss):
        coefficients, used, fit = dense.coefficients, kept, dense
        if initial is not None:
            coefficients, used, fit = _refine_dense(setting, dense, _clearly_lower(loss, sparse_loss))
        verdict = setting.verdict(setting.errors(fit), coefficients, level)
        return Refit("dense", coefficients, used, verdict, fit.converged)

    held_out, coefficients = setting.errors(sparse, least_squares=True), sparse.coefficients
    if initial is not None:
        # The held-out errors carry their folds' noise, and the in-sample ones the luck of the selection.
        held_out = (held_out + errors) / 2
        kept = trusted(held_out, problem.untied, _TRUST) & ~setting.verdict(held_out, coefficients).outliers
        coefficients = sparse_fit(problem, kept, dense.coefficients)
    return Refit(
        "sparse", coefficients, kept, setting.verdict(held_out, coefficients, level), sparse.converged
    )


def _search(
    setting: _Setting, initial: InitialEstimate, shifted: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Alternate a sparse fit with the choice of its samples. Gives its errors, those samples, and its outliers."""
    problem, lasso = setting.problem, initial.fit
    kept = initial.ordinary & (np.abs(initial.errors) <= initial.tolerance) & ~shifted
    kept = kept if kept.sum() >= problem.n / 3 else initial.clean
    seen = set()
    for _ in range(_SEARCH_ROUNDS):
        seen.add(kept.tobytes())
        lasso = scaled_lassos(problem, kept[None], lasso, ROUGH)[0]
        coefficients = sparse_fit(problem, kept, lasso.coefficients)
        hats = hat_values(problem.contrasts(problem.leading(coefficients, problem.p)), kept)
        errors = problem.residuals(coefficients) / np.sqrt(
            np.maximum(np.where(kept, 1 - hats, 1 + hats), 1e-6)
        )
        flagged = setting.verdict(errors, coefficients).outliers
        kept = trusted(errors, problem.untied, _TRUST) & ~flagged
        if kept.tobytes() in seen:
            break
    return errors, kept, flagged


def _refine_dense(
    setting: _Setting, fit: HeldOutFit, decisive: bool
) -> tuple[np.ndarray, np.ndarray, HeldOutFit]:
    """Change the samples while the held-out error of all of them falls.

    Gives the coefficients, the samples that they come from, and the fit whose errors make the verdict.
    """

    def better(other: HeldOutFit) -> bool:
        return bool(np.abs(other.errors).mean() < np.abs(fit.errors).mean())

    # What a plainly wrong sparse model could not explain may be signal, so those samples get a hearing.
    if decisive and not fit.kept.all():
        everyone = setting.dense(np.ones_like(fit.kept), fit.errors)
        fit = everyone if better(everyone) else fit
    for _ in range(_TRIM_ROUNDS):
        kept = trusted(setting.errors(fit), setting.problem.untied, _TRIM)
        if np.array_equal(kept, fit.kept) or not better(trimmed := setting.dense(kept, fit.errors)):
            break
        fit = trimmed

    # Trimming shrinks the others' errors and so inflates the verdicts: a flag must survive their return.
    flagged = setting.verdict(setting.errors(fit), fit.coefficients).outliers
    if not flagged.any() or np.array_equal(~flagged, fit.kept):
        return fit.coefficients, fit.kept, fit
    check = setting.dense(~flagged, fit.errors)
    final = check if (flagged & fit.kept).any() else fit
    return final.coefficients, final.kept, check


def _clearly_lower(losses: np.ndarray, others: np.ndarray) -> bool:
    """By more than the standard error of the paired difference."""
    gains = others - losses
    return bool(gains.mean() > gains.std() / np.sqrt(gains.size))
