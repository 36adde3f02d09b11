"""The penalised fit and the calibration, against independent solvers."""

import cvxpy as cp
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from q2_robregcc import RobustLogContrastClassifier
from q2_robregcc.families.classes.calibration import logistic_regression
from q2_robregcc.families.classes.family import FAMILY
from q2_robregcc.families.classes.loss import LogisticLoss, log_probabilities, soft_targets
from q2_robregcc.solver.design import make_design
from q2_robregcc.solver.proximal import ElasticNet, null_fits
from q2_robregcc.study.request import Request


def planted(classes, features, samples=45):
    """Log abundances, a covariate, and the labels that follow from both."""
    random = np.random.default_rng(classes)
    logs, age = random.standard_normal((samples, features)), random.standard_normal((samples, 1))
    scores = 2 * (logs[:, :classes] - logs[:, 3 : 3 + classes]) + age * np.arange(classes)
    return logs, age, (scores + random.gumbel(size=scores.shape)).argmax(axis=1)


def designed(classes, features, samples=45):
    """Two interleaved zero sums, some unconstrained features, and a covariate."""
    logs, age, labels = planted(classes, features, samples)
    return make_design(logs, np.arange(features) % 3 - 1, age), labels


def reference(design, targets, weights, lasso, ridge):
    rows = len(targets) if len(targets) > 2 else 1
    b, a = cp.Variable((rows, design.p)), cp.Variable((rows, design.q))
    scores = b @ design.features + a @ design.free
    scores = cp.vstack([np.zeros((1, design.n)), scores]) if rows == 1 else scores
    losses = cp.log_sum_exp(scores, axis=0) - cp.sum(cp.multiply(targets, scores), axis=0)
    objective = weights / weights.sum() @ losses + lasso * cp.sum(cp.abs(b)) + ridge / 2 * cp.sum_squares(b)
    sums = [cp.sum(b[:, np.flatnonzero(design.groups == group)], axis=1) == 0 for group in (0, 1)]
    value = cp.Problem(cp.Minimize(objective), sums).solve()
    return b.value, value


@pytest.mark.parametrize(
    ("classes", "features", "mixing"), [(2, 12, None), (2, 12, 1.0), (3, 12, 0.5), (2, 180, 0.8)]
)
def test_the_tuned_fit_is_the_optimum(classes, features, mixing):
    logs, age, labels = planted(classes, features)
    groups = np.resize([None, "first", "second"], features)
    estimator = RobustLogContrastClassifier(subcompositions=groups, mixing=mixing, folds=5)
    settings = FAMILY.settings.read(estimator.get_params())
    fit = FAMILY.fit(FAMILY.read(Request(np.exp(logs), labels, age), settings), settings)
    design, weights = fit.design, fit.objective.weights
    assert np.array_equal(design.groups, np.arange(features) % 3 - 1)
    strength, targets = fit.path.penalties[fit.chosen], soft_targets(labels, classes)
    lasso, ridge, ours = (
        strength * fit.path.mixing,
        strength * (1 - fit.path.mixing),
        fit.optimum[:, : design.p],
    )
    expected, least = reference(design, targets, weights, lasso, ridge)
    predictor = ours @ design.features + fit.optimum[:, design.p :] @ design.free
    value = LogisticLoss.weighted(targets, weights[None]).value(predictor[None])[0]
    assert fit.converged and ours.any() and weights.min() < 1
    assert value + lasso * np.abs(ours).sum() + ridge / 2 * (ours**2).sum() == pytest.approx(least, abs=1e-6)
    np.testing.assert_allclose(ours, expected, atol=1e-3)
    for group in (0, 1):
        np.testing.assert_allclose(ours[:, design.groups == group].sum(axis=1), 0, atol=1e-10)


def test_each_fit_of_a_batch_has_its_own_optimum_and_the_path_starts_empty():
    design, labels = designed(2, 12)
    weights, targets = np.random.default_rng(0).integers(0, 3, (2, design.n)) * 1.0, soft_targets(labels, 2)
    loss, solver = (
        LogisticLoss.weighted(targets, weights),
        ElasticNet(design.features, design.groups, design.free),
    )
    null = null_fits(loss, design.free, design.p, (2, 1), 1e-10)
    highest = solver.highest_lasso(loss, null)
    above, below = (solver.solve(loss, share * highest, 0.1, null, 1e-10) for share in (1.001, 0.99))
    assert not above.coefficients[..., : design.p].any() and below.coefficients[..., : design.p].any()
    batch = solver.solve(loss, 0.02, 0.1, null, 1e-10)
    for own, coefficients in zip(weights, batch.coefficients, strict=True):
        expected = reference(design, targets, own, 0.02, 0.1)[0]
        np.testing.assert_allclose(coefficients[:, : design.p], expected, atol=1e-3)


@pytest.mark.parametrize("classes", [2, 3])
def test_the_unpenalised_fit_is_scikit_learns(classes):
    design, labels = designed(classes, 12, samples=200)
    free = np.vstack([design.free, design.features[:2]])
    loss = LogisticLoss.weighted(np.eye(classes)[labels].T, np.ones((1, design.n)))
    coefficients = logistic_regression(np.zeros((loss.predictors, design.n)), free, loss)[1][0]
    expected = LogisticRegression(C=1e12, tol=1e-10).fit(free[1:].T, labels).predict_proba(free[1:].T)
    np.testing.assert_allclose(np.exp(log_probabilities(coefficients @ free)).T, expected, atol=1e-5)
