"""Signatures, against planted answers and scikit-learn. What all families share is in test_families.py."""

from functools import partial

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import Ridge

from q2_robregcc import RobustLogContrast, RobustLogContrastClassifier, RobustLogContrastCV
from q2_robregcc.estimators.restoring import view_as
from q2_robregcc.families.numeric.huber import HuberLoss
from q2_robregcc.families.signature import CONSTANTS, Objective, signatures
from q2_robregcc.solver.design import make_design

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

Regressor, Classifier = (
    partial(kind, folds=5) for kind in (RobustLogContrastCV, RobustLogContrastClassifier)
)


def planted(samples, seed=0, width=24):
    """Four strong taxa, then twelve weaker ones. The table, and its log-contrast."""
    logs = np.random.default_rng(seed).standard_normal((samples, width))
    return np.exp(logs), logs[:, :16] @ np.r_[1, -1, 1, -1, np.tile([0.3, -0.3], 6)]


@pytest.fixture(scope="module")
def faulty():
    table, outcome = planted(150)
    outcome += 0.3 * np.random.default_rng(1).standard_normal(150)
    outcome[:8] -= 25 * np.sign(outcome[:8])
    return table, outcome


@pytest.fixture(scope="module")
def short(faulty):
    return Regressor(max_features=4).fit(*faulty)


def test_outliers_do_not_move_the_signature(faulty, short):
    assert np.flatnonzero(short.coef_).tolist() == [0, 1, 2, 3] and short.outliers_[:8].all()
    np.testing.assert_allclose(short.coef_[:4], [1, -1, 1, -1], atol=0.25)
    plain = Regressor("non-robust", max_features=4).fit(*faulty)
    table, truth = planted(500, 2)
    assert np.std(short.predict(table) - truth) < 0.8 * np.std(plain.predict(table) - truth)


def test_the_record_is_the_signatures_but_for_flags_and_tests(faulty, short):
    (table, outcome), model = faulty, short.to_model()
    np.testing.assert_allclose(model.samples["fitted"], short.predict(table), atol=1e-9)
    np.testing.assert_allclose(short.residuals_, outcome - short.predict(table), atol=1e-9)
    np.testing.assert_allclose(model.samples["balance"], np.log(table[:, :4]) @ [0.5, -0.5, 0.5, -0.5])
    full = Regressor().fit(table, outcome)
    for name in (
        "outlier_pvalues_",
        "possible_swaps_",
        "coef_qvalues_",
        "coef_interval_",
        "marginal_qvalues_",
    ):
        np.testing.assert_array_equal(getattr(short, name), getattr(full, name))


def test_intervals_allow_for_the_taxa_that_are_left_out(short):
    table, outcome = planted(2000, 2)
    outcome += 0.3 * np.random.default_rng(3).standard_normal(2000)
    lower, upper = short.predict_interval(table, level=0.9).T
    assert 0.84 < np.mean((lower < outcome) & (outcome < upper)) < 0.96


def objective(outcome):
    def loss(weights):
        return HuberLoss(outcome, np.inf, (weights / weights.sum(axis=1, keepdims=True))[:, None])

    return Objective(
        loss,
        lambda predictor: (predictor[0] - outcome) ** 2,
        1,
        np.ones(outcome.size),
        np.arange(outcome.size) % 5,
    )


def test_held_out_values_count_the_selection():
    """Ten of 400 features explain much of pure noise, if they are chosen with the held-out samples."""
    random = np.random.default_rng(0)
    design, noise = make_design(random.standard_normal((60, 400)), np.zeros(400)), random.standard_normal(60)
    (signature,) = signatures(design, objective(noise), [10])
    assert np.corrcoef(design.linear_predictor(signature.coefficients[0]), noise)[0, 1] > 0.6
    assert np.corrcoef(signature.held_out[0], noise)[0, 1] < 0.3


def test_the_refit_is_a_ridge_regression_of_the_chosen_log_ratios():
    table, outcome = planted(100)
    design = make_design(np.log(table), np.zeros(24))
    coefficients = signatures(design, objective(outcome), [6])[0].coefficients[0, :24]
    logs = np.log(table[:, coefficients != 0])
    logs -= logs.mean(axis=1, keepdims=True)
    gaps = [
        np.abs(Ridge(alpha).fit(logs, outcome).coef_ - coefficients[coefficients != 0]).max()
        for alpha in 100 * logs.var(axis=0).mean() * np.geomspace(*CONSTANTS.ridges)
    ]
    assert min(gaps) < 5e-3


@pytest.mark.parametrize("size", [2, 3, 5])
def test_each_subcomposition_sums_to_zero(faulty, size):
    groups = np.array(["a", "b", "b", "a"] * 5 + [None] * 4)
    coefficients = Regressor(max_features=size, subcompositions=groups).fit(*faulty).coef_
    assert size - 1 <= np.count_nonzero(coefficients) <= size and coefficients[:4].any()
    np.testing.assert_allclose([coefficients[groups == name].sum() for name in "ab"], 0, atol=1e-12)


def test_a_covariate_is_not_shrunk(faulty, short):
    (table, outcome), dose = faulty, np.random.default_rng(4).standard_normal((150, 1))
    model = Regressor(max_features=4).fit(table, outcome + 50 * dose[:, 0], dose)
    assert model.covariate_coef_[0] == pytest.approx(50, abs=0.3)
    np.testing.assert_allclose(model.coef_, short.coef_, atol=0.1)


def test_probabilities_are_calibrated():
    def study(samples, seed):
        table, odds = planted(samples, seed)
        return table, np.random.default_rng(seed + 9).random(samples) < expit(1.5 * odds - 1)

    model, (table, labels) = Classifier(max_features=4).fit(*study(600, 0)), study(6000, 1)
    assert np.flatnonzero(model.coef_).tolist() == [0, 1, 2, 3]
    chances = model.predict_proba(table)[:, 1]
    for part in np.array_split(np.argsort(chances), 4):
        assert labels[part].mean() == pytest.approx(chances[part].mean(), abs=0.06)
    stored = model.to_model().samples.filter(like="probability_").to_numpy()
    assert np.abs(stored - model.predict_proba(study(600, 0)[0])).mean() < 0.02


def test_several_classes_share_the_limit():
    table, labels = planted(150)[0], np.arange(150) % 3
    table[np.arange(150), labels] *= 20
    model = Classifier(max_features=3).fit(table, labels)
    assert np.flatnonzero(model.coef_.any(axis=0)).tolist() == [0, 1, 2] and model.score(table, labels) > 0.9
    np.testing.assert_allclose(model.coef_.sum(axis=1), 0, atol=1e-12)


def test_no_taxon_is_invented():
    table, noise = planted(60)[0], np.random.default_rng(5).standard_normal(60)
    assert not Regressor().fit(table, noise).coef_.any()
    assert not Regressor(max_features=5).fit(table, noise).coef_.any()


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [(Regressor, "refit", "none"), (Regressor, "rule", "1se"), (Classifier, "rule", "1se")],
)
def test_contradictions_are_refused(faulty, kind, name, value):
    with pytest.raises(ValueError, match=f"(?=.*--p-max-features)(?=.*--p-{name} {value})"):
        kind(max_features=4, **{name: value}).fit(*faulty)


def test_it_is_not_viewed_as_a_fit_at_one_strength(short):
    with pytest.raises(ValueError, match=r"signature.*RobustLogContrastCV"):
        view_as(RobustLogContrast, short.to_model())
