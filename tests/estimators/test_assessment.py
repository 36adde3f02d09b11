import numpy as np
import pytest
from joblib import parallel_config
from sklearn.linear_model import QuantileRegressor

from q2_robregcc import RobustLogContrastCV, assess
from q2_robregcc.families.numeric.baseline import median_regression
from q2_robregcc.study.shuffling import shuffle
from tests.reading import read_numeric_study as read_study

MODEL = RobustLogContrastCV(folds=3)


def assert_identical(first, second):
    assert first.samples.equals(second.samples) and first.features.equals(second.features)
    assert (first.error, first.p_value, first.null_ratios) == (
        second.error,
        second.p_value,
        second.null_ratios,
    )


def test_a_real_signal_is_found_and_stable(study, simulation):
    result = assess(RobustLogContrastCV(), *study, permutations=19, resamples=10)
    assert result.error == pytest.approx(np.abs(result.predictions - study[1]).mean())
    assert result.error < 0.8 * result.baseline_error and result.error < result.nonrobust_error
    assert result.p_value == 1 / 20
    assert result.selection_frequency[[0, 10, 12]].min() == 1
    assert result.selection_frequency[simulation.coefficients == 0].mean() < 0.3
    assert result.outlier_frequency[:8].min() > 0.7 > 0.05 > result.outlier_frequency[8:].mean()
    assert result.features.loc["10", "low"] < result.features.loc["10", "high"] < 0
    assert "12" in result.numerator and "10" in result.denominator
    assert not hasattr(MODEL, "coef_")


def test_no_signal_stops_early(study):
    result = assess(MODEL, study[0], np.random.default_rng(0).standard_normal(100), resamples=0)
    assert result.p_value == 20 / len(result.null_ratios) > 0.1
    assert np.isnan(result.selection_frequency).all()


def test_a_covariates_effect_is_not_credited_to_the_microbiome(study):
    X = study[0]
    covariate = np.log(X[:, 0] / X[:, 1])
    y = 3 * covariate + np.random.default_rng(0).standard_normal(100)
    result = assess(MODEL, X, y, covariates=covariate, permutations=19, resamples=0)
    assert result.baseline_robust_r2 > 0.8 and result.p_value > 0.05
    assert assess(MODEL, X, y, permutations=19, resamples=0).p_value == 0.05


@pytest.mark.parametrize("subjects", [None, np.arange(100) // 4])
def test_a_held_out_outcome_never_changes_its_own_prediction(subjects, study):
    X, y = study
    before = assess(MODEL, X, y, groups=subjects, permutations=0, resamples=0)
    for row in (0, 41, 99):
        changed = y + 30 * (np.arange(100) == row)
        after = assess(MODEL, X, changed, groups=subjects, permutations=0, resamples=0)
        together = (before.samples["fold"] == before.samples["fold"].iloc[row]).to_numpy()
        np.testing.assert_array_equal(after.predictions[together], before.predictions[together])
        assert not np.array_equal(after.predictions, before.predictions)
    if subjects is not None:
        assert before.samples.groupby(subjects)["fold"].nunique().max() == 1


def test_permutations_respect_subjects(study):
    subjects, random = np.repeat(np.arange(40), [2, 3] * 20), np.random.default_rng(0)
    data = read_study(*study, subjects=subjects)

    def blocks(values):
        return [sorted(values[subjects == subject]) for subject in range(40)]

    shuffled = blocks(data.outcome.values[shuffle(data.sampling, data.outcome.codes, random)[0]])
    assert shuffled != blocks(data.outcome.values) and sorted(shuffled) == sorted(blocks(data.outcome.values))
    constant = blocks(subjects[shuffle(data.sampling, subjects, random)[0]])
    assert all(len(set(block)) == 1 for block in constant)
    assert sorted(block[0] for block in constant) == list(range(40))


def test_the_baseline_is_median_regression():
    random = np.random.default_rng(0)
    covariates = random.standard_normal((200, 2))
    outcome = covariates @ [1, -2] + random.standard_cauchy(200)
    exact = QuantileRegressor(alpha=0, solver="highs").fit(covariates, outcome).predict(covariates)
    ours = median_regression(outcome, covariates, covariates)
    assert np.abs(outcome - ours).mean() == pytest.approx(np.abs(outcome - exact).mean(), rel=1e-3)


@pytest.fixture(scope="module")
def shuffled(simulation):
    """A study with no signal, and its serial assessment."""
    data = simulation.table.iloc[:50], np.random.default_rng(1).standard_normal(50)
    return data, assess(MODEL, *data, resamples=4)


def test_two_jobs_give_the_serial_result(shuffled):
    data, serial = shuffled
    assert_identical(assess(RobustLogContrastCV(folds=3, n_jobs=2), *data, resamples=4), serial)


def test_a_dask_cluster_gives_the_serial_result(shuffled, dask_client):
    data, serial = shuffled
    with parallel_config(backend="dask"):
        result = assess(MODEL, *data, resamples=4)
    done = dask_client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert_identical(result, serial)
    assert len(done) == 2 and min(done.values()) > 0


def test_bad_requests_are_named(study):
    with pytest.raises(ValueError, match="permutations must be"):
        assess(MODEL, *study, permutations=-1)
    with pytest.raises(ValueError, match="too small to assess"):
        assess(MODEL, study[0][:9], study[1][:9])
    with pytest.raises(TypeError, match="not str"):
        assess("adaptive", *study)
