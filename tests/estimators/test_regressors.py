"""The fit against planted answers, and on awkward studies."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from benchmarks.studies import centred_log_ratios, zero_rich_counts
from q2_robregcc import RobustLogContrast, RobustLogContrastCV
from q2_robregcc.estimators import StudyWarning
from q2_robregcc.estimators.restoring import from_model
from q2_robregcc.families.numeric.family import FAMILY
from q2_robregcc.families.settings import BRIEF, NO_SHORTCUTS
from q2_robregcc.simulate import simulate_study
from q2_robregcc.solver import limits
from q2_robregcc.study.request import Request

ROBUST = ["adaptive", "hard-ridge", "elastic-net"]
REFITS = ["calibrated", "two-stage", "none"]


@pytest.mark.parametrize("kind", [RobustLogContrast, RobustLogContrastCV])
@pytest.mark.parametrize("penalty", ROBUST)
def test_finds_the_planted_features_and_outliers(kind, penalty, study, simulation):
    model = kind(penalty, subcompositions=simulation.subcompositions).fit(*study)
    assert np.flatnonzero(model.outliers_).tolist() == list(range(8))
    assert (model.mean_shift_[:8] * simulation.truth["true_shift"][:8] > 0).sum() >= 7
    np.testing.assert_allclose(model.coef_, simulation.coefficients, atol=0.45)
    assert model.scale_ == pytest.approx(simulation.truth["true_shift"].abs().iloc[7] / 8, rel=0.25)
    assert model.converged_


@pytest.mark.parametrize("refit", REFITS)
def test_attributes_mean_what_the_interface_says(refit, study, simulation):
    (X, y), covariates = study, np.random.default_rng(0).standard_normal((100, 1))
    X[5:, -1] = 0
    model = RobustLogContrastCV(refit=refit, subcompositions=simulation.subcompositions).fit(X, y, covariates)
    filled = np.where(X > 0, X, X[X > 0].min() / 2)
    logs = np.log(filled / filled.sum(axis=1, keepdims=True))
    fitted = model.intercept_ + logs @ model.coef_ + covariates @ model.covariate_coef_
    np.testing.assert_allclose(model.predict(X, covariates), fitted)
    np.testing.assert_allclose(model.residuals_, y - fitted, atol=1e-9)
    assert model.coef_[-1] == 0 and abs(model.coef_[:10].sum()) < 1e-10
    assert np.array_equal(model.coef_, model.penalized_coef_) == (refit == "none")
    rule = {
        "calibrated": model.outlier_pvalues_ <= 0.05,
        "two-stage": model.to_model().samples["standardized"].abs() > 3,
        "none": model.mean_shift_ != 0,
    }
    np.testing.assert_array_equal(model.outliers_, rule[refit])


def test_the_balance_is_selbals(study):
    model = RobustLogContrastCV().fit(*study)
    above, below = np.log(study[0][:, model.coef_ > 0]), np.log(study[0][:, model.coef_ < 0])
    weight = np.sqrt(1 / (1 / above.shape[1] + 1 / below.shape[1]))
    np.testing.assert_allclose(
        model.to_model().samples["balance"], weight * (above.mean(axis=1) - below.mean(axis=1))
    )


def test_strength_and_rule_choose_the_step(study):
    fits = [RobustLogContrast("elastic-net", strength=s, refit="none").fit(*study) for s in (1, 0.4, 0.01)]
    assert [fit.strength_ for fit in fits] == pytest.approx([1, 0.4, 0.01])
    assert (
        0
        == np.count_nonzero(fits[0].coef_)
        < np.count_nonzero(fits[1].coef_)
        < np.count_nonzero(fits[2].coef_)
    )
    path = RobustLogContrastCV(rule="1se").fit(*study).to_model().path
    assert path.chosen == path.one_se <= path.minimum == path.steps["cv_error"].idxmin()


def test_non_robust_is_the_scaled_lasso_and_flags_nothing(study):
    penalised, refitted = (
        RobustLogContrast("non-robust", refit=refit).fit(*study) for refit in ("none", "two-stage")
    )
    np.testing.assert_allclose(penalised.coef_, refitted.coef_, atol=1e-6)
    assert penalised.coef_.any() and not penalised.outliers_.any() and not penalised.mean_shift_.any()


def test_outlier_level_moves_only_the_flags(study):
    X, y = study
    y[20:26] += np.linspace(2, 5, 6)
    strict, loose = (RobustLogContrastCV(outlier_level=level).fit(X, y) for level in (1e-9, 0.5))
    np.testing.assert_array_equal(strict.coef_, loose.coef_)
    assert strict.outliers_.sum() < loose.outliers_.sum()


def test_a_dense_signal_gets_a_dense_model_that_still_flags(study):
    X, random = study[0], np.random.default_rng(0)
    y = centred_log_ratios(X) @ random.choice([-1, 1], 40) + random.standard_normal(100)
    y[:5] += 25
    model = RobustLogContrastCV().fit(X, y)
    assert model.to_model().final_fit == "dense" and np.count_nonzero(model.coef_) > 25
    assert np.flatnonzero(model.outliers_).tolist() == list(range(5))


def test_swapped_labels_are_paired():
    simulation = simulate_study(150, 40, outliers=1, random_state=2)
    y, (low, high) = (
        simulation.truth["outcome"].to_numpy(copy=True),
        np.argsort(simulation.truth["true_mean"].to_numpy())[[0, -1]],
    )
    y[[low, high]] = y[[high, low]]
    model = RobustLogContrastCV().fit(simulation.table, y)
    assert model.outliers_.sum() == 3
    assert model.possible_swaps_ == [(min(low, high), max(low, high))]


def test_extreme_compositions_are_told_from_extreme_outcomes():
    simulation = simulate_study(outliers=20, leveraged=True, random_state=0)
    model = RobustLogContrastCV(subcompositions=simulation.subcompositions).fit(
        simulation.table, simulation.truth["outcome"]
    )
    assert model.outliers_[:20].all()
    assert model.high_leverage_[:10].sum() >= 9 and model.high_leverage_[10:].sum() <= 3


@pytest.mark.filterwarnings("ignore::q2_robregcc.estimators.StudyWarning")
@pytest.mark.parametrize("typo", [1e3, 1e6])
def test_a_wild_value_steers_nothing(typo, study):
    X, y = study
    clean = RobustLogContrastCV().fit(X, y)
    y[0] = typo
    wild = RobustLogContrastCV().fit(X, y)
    np.testing.assert_array_equal(wild.outliers_, clean.outliers_)
    np.testing.assert_allclose(wild.coef_, clean.coef_, atol=0.05)


def test_an_exact_fit_flags_only_what_is_off_it(study):
    X = study[0]
    y = np.log(X[:, 0] / X[:, 1])
    assert not RobustLogContrastCV().fit(X, y).outliers_.any()
    y[3] += 1
    model = RobustLogContrastCV().fit(X, y)
    assert np.flatnonzero(model.outliers_).tolist() == [3]
    np.testing.assert_allclose(model.coef_, [1, -1] + [0] * 38, atol=1e-6)


@pytest.mark.filterwarnings("ignore::q2_robregcc.estimators.StudyWarning")
@pytest.mark.parametrize("refit", REFITS)
@pytest.mark.parametrize("penalty", ROBUST)
@pytest.mark.parametrize("share", [0.55, 0.7, 0.9])
def test_tied_outcomes_keep_a_scale_and_most_samples(share, penalty, refit, study, simulation):
    latent = simulation.truth["true_mean"].to_numpy() + np.random.default_rng(0).normal(0, 2, 100)
    score = np.ceil(np.maximum(latent - np.quantile(latent, share), 0) / 1.5)
    model = RobustLogContrastCV(penalty, refit=refit).fit(study[0], score)
    assert model.scale_ > 0.2 and np.isfinite(model.outlier_pvalues_).all()
    assert model.outliers_.mean() <= (0.03 if refit == "calibrated" else 0.3)


def test_a_level_with_one_sample_does_not_make_it_an_outlier(study):
    X, y = study
    y[50] += 100
    with pytest.warns(StudyWarning, match="rare"):
        model = RobustLogContrastCV().fit(X, y, np.array(["a", "b"] * 25 + ["rare"] + ["a"] * 49, object))
    assert np.flatnonzero(model.outliers_).tolist() == list(range(8))
    assert abs(model.residuals_[50]) < 1e-3


def test_samples_left_out_keep_their_rows(study):
    X, y = study
    y[10], X[20] = np.nan, 0
    with pytest.warns(StudyWarning):
        model = RobustLogContrastCV().fit(X, y)
    assert np.flatnonzero(np.isnan(model.residuals_)).tolist() == [10, 20]
    np.testing.assert_allclose(
        model.coef_, RobustLogContrastCV().fit(np.delete(X, [10, 20], 0), np.delete(y, [10, 20])).coef_
    )


def test_log_outcome_predicts_in_the_outcomes_units(study):
    X, y = study
    logged = RobustLogContrastCV(log_outcome=True).fit(X, np.exp(y))
    np.testing.assert_allclose(
        np.log(logged.predict(X)), RobustLogContrastCV().fit(X, y).predict(X), atol=1e-6
    )


def test_a_record_gives_its_estimator_back(study, simulation):
    fitted = RobustLogContrastCV(subcompositions=simulation.subcompositions, folds=5).fit(*study)
    restored = from_model(fitted.to_model())
    assert restored.get_params() == fitted.get_params()
    np.testing.assert_array_equal(restored.predict(study[0]), fitted.predict(study[0]))


def test_a_fit_that_runs_out_of_steps_says_so(study, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ITERATIONS", 2)
    with pytest.warns(ConvergenceWarning):
        model = RobustLogContrastCV().fit(*study)
    assert not model.converged_ and any("did not converge" in notice for notice in model.notices_)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"penalty": "huber"}, "penalty must be one of 'adaptive'.*'huber'"),
        ({"rule": "max"}, "rule must be"),
        ({"mixing": 0}, "mixing must be above 0"),
        ({"outlier_level": 5}, "outlier_level must be"),
        ({"folds": 1}, "folds must be a whole number, at least 2"),
        ({"folds": 101}, r"fewer samples \(100\) than folds \(101\)"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_settings_are_named(settings, message, study):
    with pytest.raises(ValueError, match=message):
        RobustLogContrastCV(**settings).fit(*study)


@pytest.mark.parametrize("seed", range(150))
def test_small_awkward_studies_give_finite_converged_answers(seed):
    random = np.random.default_rng(seed)
    n, p = random.choice([10, 14, 25, 60]), random.choice([2, 3, 10, 80])
    X = zero_rich_counts(n, p, random) + np.r_[1, 1, np.zeros(p - 2)] * random.poisson(30, (n, p))
    noise = [random.standard_normal(n), random.standard_cauchy(n), np.arange(n) % 3, np.arange(n) < 2][
        seed % 4
    ]
    y = noise + random.integers(2) * np.log(X[:, 0] / X[:, 1])
    model = [RobustLogContrast(), RobustLogContrastCV(folds=int(random.choice([2, 10])))][random.integers(2)]
    model.set_params(
        penalty=str(random.choice([*ROBUST, "non-robust"])),
        refit=str(random.choice(REFITS)),
        mixing=random.choice([0.3, 0.95, 1]),
        subcompositions=[None, random.integers(3, size=p)][random.integers(2)],
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", StudyWarning)
        model.fit(X, y, random.standard_normal((n, 2)) if random.integers(2) else None)
    assert np.isfinite(np.r_[model.coef_, model.residuals_, model.outlier_pvalues_]).all()
    assert model.scale_ > 0 and abs(model.coef_.sum()) < 1e-8


def test_a_brief_fit_skips_the_path_and_keeps_the_coefficients_and_flags():
    simulated, estimator = simulate_study(80, 25, outliers=4), RobustLogContrastCV()
    settings = FAMILY.settings.read(estimator.get_params())
    study = FAMILY.read(Request(simulated.table, simulated.truth["outcome"]), settings)
    whole, brief = (FAMILY.fit(study, replace(settings, shortcuts=each)) for each in (NO_SHORTCUTS, BRIEF))
    assert brief.tuned is None and whole.tuned is not None and whole.outliers.sum() == 4
    np.testing.assert_array_equal(brief.predictor.coefficients, whole.predictor.coefficients)
    np.testing.assert_array_equal(brief.outliers, whole.outliers)
