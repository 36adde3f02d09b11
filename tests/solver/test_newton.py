"""Newton's method finds the maximum, also where its full step would not."""

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from q2_robregcc.solver.newton import newton, regress


def test_each_of_a_batch_is_scikit_learns_ridge_regression():
    random = np.random.default_rng(0)
    labels = np.arange(40) % 2
    # The last is separated by its columns.
    columns = random.standard_normal((3, 2, 40)) + np.array([0, 1, 6])[:, None, None] * (labels - 0.5)
    values, information = regress(lambda linear: labels - expit(linear), columns, 0.1)
    for own, found, matrix in zip(columns, values, information, strict=True):
        peer = LogisticRegression(C=10, fit_intercept=False, tol=1e-10).fit(own.T, labels)
        np.testing.assert_allclose(found, peer.coef_[0], atol=1e-4)
        weights = peer.predict_proba(own.T).prod(axis=1)
        np.testing.assert_allclose(matrix, own * weights @ own.T + 0.1 * np.eye(2), atol=1e-3)


def test_a_step_that_overshoots_or_leaves_the_domain_is_shortened():
    def steep(values):  # of −log cosh(10 x), where full steps from 0.3 diverge
        return -10 * np.tanh(10 * values), 100 / np.cosh(10 * values[..., None]) ** 2

    def positive(values):  # of log x − 50 x
        return np.where(values > 0, 1 / values - 50, np.nan), values[..., None] ** -2

    np.testing.assert_allclose(newton(steep, np.array([[0.3], [0.01]]))[0], 0, atol=1e-7)
    np.testing.assert_allclose(newton(positive, np.array([0.9]))[0], 0.02, rtol=1e-6)
