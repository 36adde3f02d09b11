"""The kernels against cvxpy, and against the paper's own algorithm."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.reference import algorithm_one, threshold
from q2_robregcc.families.numeric.path import fit_path, penalty_grid
from q2_robregcc.families.numeric.published.initial import initial_estimate, scaled_lasso, universal_quantile
from q2_robregcc.families.numeric.published.penalties import ROBUST_PENALTIES, ridge_fit
from q2_robregcc.solver.design import Penalty
from q2_robregcc.solver.workers import Workers


def make_plan(case, name, mixing=0.95):
    return ROBUST_PENALTIES[name](
        case.problem, mixing, initial_estimate(case.problem, Workers(case.problem.design))
    )


def variables(case):
    """Standardised coefficients, the residuals that they leave, and their constraints."""
    beta = cp.Variable(case.design.shape[1])
    residuals = case.y - case.design @ beta - case.free @ cp.Variable(case.free.shape[1])
    return beta, residuals, [(members / case.scales) @ beta == 0 for members in case.members]


def optimum(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    return problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-9, tol_feas=1e-9)


@pytest.mark.parametrize(("name", "mixing"), [("adaptive", 0.95), ("elastic-net", 0.5), ("elastic-net", 1.0)])
def test_convex_objective_is_cvxpys(case, name, mixing):
    plan, (n, p) = make_plan(case, name, mixing), case.design.shape
    grid = penalty_grid(case.problem, plan)[[3, 20, 45]]
    path = fit_path(case.problem, plan, grid, at_least=3)
    factors = np.r_[plan.penalty.factors, plan.sample_factors]
    held, factors = np.isinf(factors), np.where(np.isinf(factors), 0, factors)

    def objective(residuals, delta, strength):
        loss = cp.sum_squares(residuals - np.sqrt(n) * delta[p:]) / (2 * n)
        return loss + strength * (mixing * factors @ cp.abs(delta) + (1 - mixing) * cp.sum_squares(delta) / 2)

    for strength, coefficients, shifts in zip(grid, path.coefficients, path.shifts, strict=True):
        beta, residuals, constraints = variables(case)
        delta = cp.hstack([beta, cp.Variable(n)])
        best = optimum(objective(residuals, delta, strength), [*constraints, cp.multiply(held, delta) == 0])
        ours = np.r_[coefficients[:p] * case.scales, shifts / np.sqrt(n)]
        assert objective(case.residuals(coefficients), ours, strength).value == pytest.approx(best, rel=1e-6)
        assert case.violation(coefficients) < 1e-8
        assert not ours[held].any()
    assert path.converged.all()


def test_huber_fit_of_a_subset_is_cvxpys(case):
    n, p = case.design.shape
    subset, plain = np.arange(n) % 4 > 0, make_plan(case, "elastic-net", 0.5)
    plan = replace(plain, penalty=Penalty(0.5, np.ones(p)), sample_factors=np.ones(n), huber=0.2)
    coefficients = fit_path(case.problem, plan, np.array([0.05]), subset).coefficients[0]

    def objective(residuals, beta):
        loss = cp.sum(cp.huber(residuals[subset], 0.2)) / (2 * subset.sum())
        return loss + 0.025 * (cp.norm1(beta) + cp.sum_squares(beta) / 2)

    beta, residuals, constraints = variables(case)
    ours = objective(case.residuals(coefficients), coefficients[:p] * case.scales).value
    assert ours == pytest.approx(optimum(objective(residuals, beta), constraints), rel=1e-6)


def test_scaled_lasso_is_cvxpys_square_root_lasso(case):
    n, p = case.design.shape
    fit = scaled_lasso(case.problem)

    def objective(residuals, beta):
        return (cp.norm2(residuals) + universal_quantile(p) * cp.norm1(beta)) / np.sqrt(n)

    beta, residuals, constraints = variables(case)
    ours = objective(case.residuals(fit.coefficients), fit.coefficients[:p] * case.scales).value
    assert ours == pytest.approx(optimum(objective(residuals, beta), constraints), rel=1e-6)
    assert fit.scale == pytest.approx(np.sqrt(np.mean(fit.residuals**2)))
    assert case.violation(fit.coefficients) < 1e-8


@pytest.mark.parametrize("p", [2, 60, 5000])
def test_universal_quantile_solves_its_equation(p):
    quantile = universal_quantile(p) / np.sqrt(2)
    assert p * norm.sf(quantile) == pytest.approx(quantile**4 + 2 * quantile**2)


def test_ridge_is_cvxpys(case):
    n, p = case.design.shape
    subset = np.arange(n) >= 5
    beta, residuals, constraints = variables(case)
    optimum(cp.sum_squares(residuals[subset]) + 3 * cp.sum_squares(beta), constraints)
    np.testing.assert_allclose(ridge_fit(case.problem, subset, 3.0)[:p] * case.scales, beta.value, atol=1e-6)


@pytest.mark.parametrize("name", ["adaptive", "elastic-net"])
def test_path_starts_at_the_smallest_penalty_that_selects_nothing(case, name):
    plan = make_plan(case, name)
    path = fit_path(case.problem, plan, penalty_grid(case.problem, plan)[0] * np.array([1, 0.9999]))
    selected = np.column_stack([path.coefficients[:, : case.problem.p], path.shifts]).any(axis=1)
    assert selected.tolist() == [False, True]


def test_path_ends_once_half_the_samples_are_shifted(case):
    plan, (n, p) = make_plan(case, "elastic-net"), case.design.shape
    path = fit_path(case.problem, plan, penalty_grid(case.problem, plan)[0] * np.geomspace(1, 1e-4, 80))
    sizes = np.maximum(
        np.count_nonzero(path.shifts, axis=1), np.count_nonzero(path.coefficients[:, :p], axis=1)
    )
    assert sizes[:-1].max() < n / 2 <= sizes[-1]


def test_hard_ridge_solutions_are_fixed_points_of_the_papers_step(case):
    plan, (n, p) = make_plan(case, "hard-ridge"), case.design.shape
    path = fit_path(case.problem, plan, penalty_grid(case.problem, plan))
    constraints = np.array(case.members) / case.scales
    augmented = np.block(
        [[case.design / np.sqrt(n), np.eye(n)], [constraints, np.zeros((len(constraints), n))]]
    )
    k0 = np.linalg.norm(augmented, 2) ** 2
    kappa = np.sqrt(np.log(np.e * np.r_[np.full(p, p), np.full(n, n)]))
    for strength, coefficients, shifts in zip(path.penalties, path.coefficients, path.shifts, strict=True):
        theta = np.r_[coefficients[:p] * case.scales, shifts / np.sqrt(n)]
        residuals, ridge = case.residuals(coefficients) - shifts, 0.05 * strength
        pull = np.r_[case.design.T @ residuals / n, residuals / np.sqrt(n)]
        for members in case.members:  # Take off the multiplier that the dual update would settle on.
            raw, active = (pull - ridge * theta)[:p] * case.scales, members & (theta[:p] != 0)
            # An empty group may take any that keeps all its members under their thresholds.
            room = 0.95 * strength * kappa[0] * np.sqrt(k0) * case.scales
            middle = ((raw - room)[members].max() + (raw + room)[members].min()) / 2
            multiplier = raw[active].mean() if active.any() else middle
            pull[:p] -= multiplier * members / case.scales
        stepped = threshold(theta + pull / k0, 0.95 * strength * kappa, ridge, k0, hard=True)
        np.testing.assert_allclose(stepped, theta, atol=1e-8)
        np.testing.assert_allclose(case.free.T @ residuals, 0, atol=1e-6)
        assert case.violation(coefficients) < 1e-8
    assert path.converged.all()
    assert not path.shifts[0].any() and not path.coefficients[0, :p].any()
    assert path.shifts.any() and (path.coefficients[:, :p].any() or p > n)


@pytest.mark.parametrize("name", ["adaptive", "elastic-net"])
def test_algorithm_one_reaches_the_kernels_solution(case, name):
    plan = make_plan(case, name, mixing=0.5)
    grid = penalty_grid(case.problem, plan)[[10]]
    path, reference = fit_path(case.problem, plan, grid), algorithm_one(case.problem, plan, grid[0])
    assert reference.converged
    np.testing.assert_allclose(reference.coefficients, path.coefficients[0], atol=1e-4)
    np.testing.assert_allclose(reference.shifts, path.shifts[0], atol=1e-4)
