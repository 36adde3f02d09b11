"""What must not change the answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from benchmarks.studies import zero_rich_study
from q2_robregcc import RobustLogContrastCV

SETTINGS = [
    ("adaptive", "calibrated"),
    ("adaptive", "none"),
    ("hard-ridge", "two-stage"),
    ("elastic-net", "two-stage"),
    ("non-robust", "calibrated"),
]
ALL = slice(None)


@pytest.fixture(params=SETTINGS, ids="-".join)
def fit(request):
    penalty, refit = request.param
    return lambda X, y, **more: RobustLogContrastCV(penalty, refit=refit, **more).fit(X, y)


@pytest.fixture(params=["sparse signal", "dense signal"])
def data(request, study, simulation):
    X, y = study
    if request.param == "dense signal":
        weights = pd.Series(np.random.default_rng(0).standard_normal(X.shape[1]))
        y += np.log(X) @ (
            weights
            - weights.groupby(simulation.lineages.str.split("; f__").str[0].to_numpy()).transform("mean")
        )
        y[:2] += 25
    return X, y


def assert_same(changed, original, factor=1.0, features=ALL, samples=ALL):
    assert original.coef_.any()
    for name, order in [
        ("coef_", features),
        ("penalized_coef_", features),
        ("mean_shift_", samples),
        ("residuals_", samples),
    ]:
        np.testing.assert_allclose(getattr(changed, name) / factor, getattr(original, name)[order], atol=1e-6)
    np.testing.assert_array_equal(changed.outliers_, original.outliers_[samples])
    np.testing.assert_allclose(changed.outlier_pvalues_, original.outlier_pvalues_[samples], atol=1e-6)


def test_feature_order(fit, data, simulation):
    (X, y), groups = data, np.array(simulation.subcompositions)
    order = np.random.default_rng(0).permutation(X.shape[1])
    shuffled = fit(X[:, order], y, subcompositions=groups[order])
    assert_same(shuffled, fit(X, y, subcompositions=groups), features=order)


@pytest.mark.filterwarnings("ignore::q2_robregcc.estimators.StudyWarning")
def test_duplicate_features_share_their_coefficient(fit, study):
    X, y = study
    model = fit(np.column_stack([X, X[:, 10]]), y)
    assert model.coef_[10] < 0
    assert model.coef_[-1] == pytest.approx(model.coef_[10], rel=1e-3)


def test_sample_order(fit, data):
    X, y = data
    order = np.random.default_rng(0).permutation(y.size)
    assert_same(fit(X[order], y[order]), fit(X, y), samples=order)


@pytest.mark.parametrize(("factor", "origin"), [(1e6, -3e7), (1e-5, 0.0), (-2.0, 7.0)])
def test_outcome_units_and_origin(fit, data, factor, origin):
    X, y = data
    assert_same(fit(X, factor * y + origin), fit(X, y), factor)


def test_sample_depth(fit, data):
    X, y = data
    assert_same(fit(X * np.random.default_rng(0).lognormal(0, 3, (y.size, 1)), y), fit(X, y))


def test_a_factor_on_a_whole_group(fit, data, simulation):
    (X, y), groups = data, np.array([group or "rest" for group in simulation.subcompositions])
    biased = np.where(groups == "Order2", X * np.random.default_rng(0).lognormal(0, 2, (y.size, 1)), X)
    assert_same(fit(biased, y, subcompositions=groups), fit(X, y, subcompositions=groups))


@pytest.mark.parametrize("n_jobs", [2, 3, -1])
def test_number_of_jobs(fit, data, n_jobs):
    serial, threaded = fit(*data).to_model(), fit(*data, n_jobs=n_jobs).to_model()
    assert threaded.features.equals(serial.features)
    assert threaded.samples.equals(serial.samples)
    assert threaded.path.steps.equals(serial.path.steps)


def test_sparse_storage(fit):
    X, y = zero_rich_study(120, 50, 4, seed=0)
    assert_same(fit(sparse.csr_matrix(X), y), fit(X, y))


def test_covariate_units(study):
    (X, y), covariates = study, np.random.default_rng(0).standard_normal((100, 2))
    y += covariates @ [2, -1]
    plain = RobustLogContrastCV().fit(X, y, covariates)
    scaled = RobustLogContrastCV().fit(X, y, covariates * [1e8, 1e-6] + [5e9, 0])
    assert_same(scaled, plain)
    np.testing.assert_allclose(scaled.covariate_coef_ * [1e8, 1e-6], plain.covariate_coef_, rtol=1e-6)
    np.testing.assert_allclose(plain.covariate_coef_, [2, -1], atol=0.4)


def test_the_fold_seed_moves_the_curve_but_not_the_default_answer(data):
    first, second = (RobustLogContrastCV(random_state=seed).fit(*data) for seed in (0, 1))
    assert not first.to_model().path.steps["cv_error"].equals(second.to_model().path.steps["cv_error"])
    np.testing.assert_array_equal(first.coef_, second.coef_)
    np.testing.assert_array_equal(first.outlier_pvalues_, second.outlier_pvalues_)
