"""The stored path holds the reported model, and the flags that choose along it act on that model."""

import numpy as np
import pytest

from q2_robregcc import RobustLogContrast, RobustLogContrastCV, StudyWarning, assess
from q2_robregcc.simulate import simulate_study


@pytest.fixture(scope="module", params=["sparse", "dense"])
def case(request):
    study = simulate_study(200, 60, 4, shift=20)
    table, outcome = study.table, study.truth["outcome"]
    if request.param == "dense":
        weights = np.random.default_rng(0).normal(0, 0.25, 60)
        outcome = outcome + np.log(table) @ (weights - weights.mean())
    default = RobustLogContrastCV().fit(table, outcome)
    assert default.to_model().final_fit == request.param
    return table, outcome, default


def coefficients_at(model, step):
    entries = model.reported.path.coefficients
    values = entries[entries["step"] == step].set_index("id")["value"]
    return values.reindex(model.features.index, fill_value=0).to_numpy()


def test_the_marked_step_is_the_reported_model_and_has_the_least_loss(case):
    model = case[2].to_model()
    path = model.reported.path
    np.testing.assert_allclose(coefficients_at(model, path.chosen), case[2].coef_)
    assert path.chosen == path.minimum == path.steps["cv_error"].idxmin()


def test_a_strength_gives_its_step_of_the_path_and_the_same_flags(case):
    table, outcome, default = case
    path = default.to_model().reported.path
    for step in (3, path.chosen):
        fixed = RobustLogContrast(strength=path.steps["strength"][step]).fit(table, outcome)
        np.testing.assert_allclose(fixed.coef_, coefficients_at(default.to_model(), step))
        np.testing.assert_array_equal(fixed.outliers_, default.outliers_)


def test_weaker_strengths_select_more(case):
    fits = [RobustLogContrast(strength=strength).fit(*case[:2]) for strength in (1, 0.7, 0.003)]
    counts = [np.count_nonzero(fit.coef_) for fit in fits]
    assert 0 == counts[0] < counts[1] < counts[2]
    assert [fit.reported_strength_ for fit in fits] == pytest.approx([1, 0.7, 0.003])
    for fit in fits:
        np.testing.assert_allclose(
            coefficients_at(fit.to_model(), fit.to_model().reported.path.chosen), fit.coef_
        )


def test_the_1se_rule_shortens_the_list_or_says_why_not(case):
    table, outcome, default = case
    shorter = RobustLogContrastCV(rule="1se").fit(table, outcome)
    path = shorter.to_model().reported.path
    loss = path.steps["cv_error"]
    assert loss[path.chosen] <= loss.min() + path.steps["cv_se"][path.minimum] < loss[path.chosen - 1]
    if default.to_model().final_fit == "dense":
        assert np.count_nonzero(shorter.coef_) < np.count_nonzero(default.coef_)
    else:
        np.testing.assert_allclose(shorter.coef_, default.coef_)
        assert any("1se rule keeps the same" in notice for notice in shorter.notices_)


def test_the_folds_make_the_held_out_curve(case):
    table, outcome, default = case
    curves = [
        fit.to_model().reported.path.steps
        for fit in (default, RobustLogContrastCV(folds=2).fit(table, outcome))
    ]
    assert curves[1]["cv_error"].min() > curves[0]["cv_error"].min()  # Half the samples predict worse.


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"mixing": 0.5}, "--p-mixing .* --p-refit none"),
        ({"refit": "two-stage", "strength": 0.3}, "strength .* --p-refit none"),
        ({"refit": "none", "outlier_level": 0.1}, "--p-outlier-level .* --p-refit calibrated"),
        ({"refit": "two-stage", "noise": "normal"}, "--p-noise .* --p-refit calibrated"),
    ],
)
def test_a_setting_that_cannot_act_says_what_would(settings, advice):
    study = simulate_study(40, 25, 0)
    with pytest.warns(StudyWarning, match=advice):
        RobustLogContrast(**settings).fit(study.table, study.truth["outcome"])


def test_eight_subjects_are_enough_unless_more_folds_are_asked_for():
    study = simulate_study(48, 25, 0)
    arguments = study.table.to_numpy(), study.truth["outcome"].to_numpy(), None, np.arange(48) % 8
    default, eight = (RobustLogContrastCV(**given).fit(*arguments) for given in ({}, {"folds": 8}))
    np.testing.assert_array_equal(default.penalized_coef_, eight.penalized_coef_)
    assert any("used 8 folds" in notice for notice in default.notices_)
    result = assess(RobustLogContrastCV(), *arguments, permutations=0, resamples=0)
    assert result.error < result.baseline_error
    with pytest.raises(ValueError, match=r"fewer subjects \(8\) than folds \(9\)"):
        RobustLogContrastCV(folds=9).fit(*arguments)


def test_an_empty_model_is_not_told_how_to_get_shorter():
    random = np.random.default_rng(0)
    model = RobustLogContrastCV(rule="1se").fit(random.lognormal(size=(60, 20)), random.normal(size=60))
    assert not model.coef_.any()
    assert not any("shorter list" in notice for notice in model.notices_)
