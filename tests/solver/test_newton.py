"""The Newton loop and weighted least squares, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import expit, logsumexp

from q2_robregcc.solver.newton import minimise, weighted_least_squares
from q2_robregcc.solver.penalty import Penalty

WEIGHTS = {
    "equal": lambda random, n: np.ones(n),
    "fractional": lambda random, n: random.uniform(0.01, 0.3, n),
    "uneven, some held out": lambda random, n: random.lognormal(2, 1, n) * (np.arange(n) % 5 > 0),
}


class Logistic:
    def __init__(self, labels, weights):
        self.labels, self.weights = labels, weights / weights.sum()

    def value(self, linear):
        return self.weights @ (np.logaddexp(0, linear) - self.labels * linear)

    def gradient(self, linear):
        return self.weights * (expit(linear) - self.labels)

    def curvature(self, linear):
        return self.weights * expit(linear) * expit(-linear)

    def expression(self, linear):
        return self.weights @ (cp.logistic(linear) - cp.multiply(self.labels, linear))


class Cox:
    """No sum over samples: each event is set against all who outlast it."""

    def __init__(self, times):
        self.at_risk = times >= times[:, None]

    def shares(self, linear):
        logs = np.where(self.at_risk, linear, -np.inf)
        return np.exp(logs - logsumexp(logs, axis=1, keepdims=True))

    def value(self, linear):
        return -np.log(np.diag(self.shares(linear))).mean()

    def gradient(self, linear):
        return (self.shares(linear).sum(axis=0) - 1) / linear.size

    def curvature(self, linear):
        return self.shares(linear).sum(axis=0) / linear.size

    def expression(self, linear):
        return (sum(cp.log_sum_exp(linear[row]) for row in self.at_risk) - cp.sum(linear)) / len(self.at_risk)


def assert_optimal(case, loss, penalty, strength, solution):
    """``loss`` is a cvxpy expression of the linear predictor, whose design is built apart from ours."""

    def objective(linear, beta):
        size = (
            penalty.mixing * penalty.factors @ cp.abs(beta) + (1 - penalty.mixing) * cp.sum_squares(beta) / 2
        )
        return loss(linear) + strength * size

    beta = cp.Variable(case.design.shape[1])
    linear = case.design @ beta + case.free @ cp.Variable(case.free.shape[1])
    constraints = [(members / case.scales) @ beta == 0 for members in case.members]
    best = cp.Problem(cp.Minimize(objective(linear, beta)), constraints).solve(solver=cp.CLARABEL)

    features, covariates, intercept = case.problem.design.in_original_units(solution.coefficients)
    ours = intercept + case.logs @ features + case.covariates @ covariates
    np.testing.assert_allclose(solution.linear, ours, atol=1e-8)
    assert objective(cp.Constant(ours), features * case.scales).value == pytest.approx(best, rel=1e-6)
    assert solution.converged and features.any() and case.violation(solution.coefficients) < 1e-8


@pytest.mark.parametrize("weigh", WEIGHTS.values(), ids=WEIGHTS)
def test_a_logistic_elastic_net_is_cvxpys(case, weigh):
    random, design = np.random.default_rng(0), case.problem.design
    loss = Logistic(1.0 * (case.outcome > np.median(case.outcome)), weigh(random, design.n))
    penalty = Penalty(random.choice([0.1, 0.5, 1.0]), random.uniform(0.5, 2, design.p))
    empty = minimise(design, loss, penalty, 1e6)
    highest = penalty.highest(design, loss.gradient(empty.linear))
    assert not minimise(design, loss, penalty, 1.001 * highest).coefficients[: design.p].any()
    assert minimise(design, loss, penalty, 0.999 * highest).coefficients[: design.p].any()
    assert_optimal(
        case, loss.expression, penalty, highest / 10, minimise(design, loss, penalty, highest / 10)
    )


def test_fractional_weights_in_least_squares(case):
    design = case.problem.design
    weights, penalty = (
        WEIGHTS["fractional"](np.random.default_rng(1), design.n),
        Penalty(0.7, np.ones(design.p)),
    )
    solution = weighted_least_squares(design, case.y, weights, penalty, 0.2, np.zeros(design.p + design.q))
    assert_optimal(case, lambda linear: weights @ (case.y - linear) ** 2 / 2, penalty, 0.2, solution)


@pytest.mark.parametrize("case", [("several groups", 1)], indirect=True)
def test_a_loss_need_not_be_a_sum_over_samples(case):
    design, loss = case.problem.design, Cox(-case.outcome)
    penalty = Penalty(0.5, np.ones(design.p))
    assert_optimal(case, loss.expression, penalty, 0.1, minimise(design, loss, penalty, 0.1))
