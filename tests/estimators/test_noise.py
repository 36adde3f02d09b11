"""The verdict under noise that is not normal: on made-up errors, then through whole fits."""

import numpy as np
import pytest
from scipy import stats

from q2_robregcc import RobustLogContrast
from q2_robregcc.families.numeric.calibrated.noise import allow_for_noise
from q2_robregcc.families.numeric.calibrated.verdict import judge
from q2_robregcc.simulate import simulate_study

NOISES = {
    "near-normal": stats.norm(),
    "heavy-tailed": stats.t(3),
    "right-skewed": stats.lognorm(1),
    "left-skewed": stats.gumbel_l(),
}


def draw(shape, size, seed):
    return NOISES[shape].rvs(size, random_state=seed) - NOISES[shape].median()


def verdict_on(errors, level=0.05, untied=None):
    return allow_for_noise(judge(errors, untied, 0, level), untied, 1.0, level)


@pytest.mark.parametrize(
    ("shape", "most"),
    [("near-normal", 0.05), ("heavy-tailed", 0.1), ("right-skewed", 0.1), ("left-skewed", 0.1)],
)
def test_clean_noise_is_seldom_flagged_and_mostly_named(shape, most):
    verdicts = [verdict_on(draw(shape, 200, seed)) for seed in range(100)]
    assert np.mean([verdict.outliers.any() for verdict in verdicts]) <= most
    assert np.mean([verdict.noise.shape == shape for verdict in verdicts]) >= 0.6


@pytest.mark.parametrize("shape", NOISES)
@pytest.mark.parametrize("size", [20, 200])
@pytest.mark.parametrize("gross", [-999.0, 2339.0, 1e9])
def test_a_gross_value_is_flagged_under_any_noise(shape, size, gross):
    for seed in range(5):
        assert verdict_on(np.r_[gross, draw(shape, size, seed)]).outliers[0]


@pytest.mark.parametrize("crowd", [10, 40])
def test_a_crowd_does_not_pass_for_a_tail_even_beside_a_gross_value(crowd):
    shifts = np.r_[-999, np.full(crowd, 7), np.zeros(199 - crowd)]
    wrong = [
        (verdict_on(draw("near-normal", 200, seed) + shifts).outliers != (shifts != 0)) for seed in range(20)
    ]
    assert np.mean(np.sum(wrong, axis=1)) <= 0.5


@pytest.mark.parametrize("shape", NOISES)
def test_units_sign_order_and_level_leave_the_p_values(shape):
    errors = draw(shape, 120, 1) + np.r_[40, -9, np.zeros(118)]
    order = np.random.default_rng(0).permutation(120)
    plain, changed = verdict_on(errors), verdict_on(-37 * errors[order])
    np.testing.assert_allclose(changed.p_values, plain.p_values[order], rtol=1e-7)
    np.testing.assert_allclose(changed.noise.cutoffs, -np.array(plain.noise.cutoffs[::-1]), rtol=1e-7)
    np.testing.assert_allclose(verdict_on(errors, 0.4).p_values, plain.p_values, rtol=1e-7)


@pytest.mark.parametrize("shape", NOISES)
def test_the_cutoffs_part_the_outliers_from_the_rest(shape):
    for seed in range(25):
        verdict = verdict_on(draw(shape, 80, seed) + np.r_[seed, -seed / 3, np.zeros(78)])
        low, high = verdict.noise.cutoffs
        beyond = (verdict.standardized < low) | (verdict.standardized > high)
        np.testing.assert_array_equal(beyond, verdict.outliers)
        assert verdict.outliers[np.abs(verdict.standardized) > verdict.cutoff].all()
        assert (verdict.p_values >= verdict.normal_p_values).all()


def test_the_expected_quantiles_are_those_of_the_true_noise():
    errors = draw("right-skewed", 3000, 0)
    verdict, positions = verdict_on(errors), np.array([0.05, 0.25, 0.75, 0.95, 0.99])
    truth = NOISES["right-skewed"].ppf(positions) - 1
    np.testing.assert_allclose(
        np.quantile(verdict.noise.expected * verdict.scale, positions), truth, rtol=0.2
    )


def test_a_spike_of_tied_outcomes_hides_no_gross_value():
    errors = np.r_[-999, draw("right-skewed", 39, 0) + 1, np.zeros(60)]
    assert list(np.flatnonzero(verdict_on(errors, untied=errors != 0).outliers)) == [0]


def test_a_skewed_outcomes_tail_is_unusual_and_its_lost_decimal_an_outlier():
    study = simulate_study(200, 40, 0)
    outcome = 25 + study.truth["true_mean"].to_numpy() + draw("right-skewed", 200, 0)
    outcome[0] *= 100
    auto, normal = (RobustLogContrast(noise=noise).fit(study.table, outcome) for noise in ("auto", "normal"))
    assert list(np.flatnonzero(auto.outliers_)) == [0] and normal.outliers_.sum() > 3
    np.testing.assert_array_equal(auto.unusual_, normal.outliers_ & ~auto.outliers_)
    np.testing.assert_array_equal(auto.to_model().samples["p_value_normal"], normal.outlier_pvalues_)
    np.testing.assert_array_equal(auto.coef_, normal.coef_)
    assert not normal.unusual_.any()
