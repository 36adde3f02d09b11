"""A value that lost a factor of 1,000 is found on the log scale."""

import numpy as np
import pytest

from benchmarks.studies import zero_rich_counts
from q2_robregcc import RobustLogContrastCV
from q2_robregcc.families.numeric.calibrated.verdict import slip_p_values
from q2_robregcc.plots.numeric.outliers import outlier_finding

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

RANDOM = np.random.default_rng(0)
TABLE, OUTCOME = zero_rich_counts(50, 30, RANDOM), RANDOM.uniform(3000, 12_000, 50)


def slips(outcome, covariates=None, **settings):
    fit = RobustLogContrastCV(**settings).fit(TABLE, outcome, covariates)
    told = [notice for notice in fit.notices_ if notice.kind == "outcome-slips"]
    return list(np.flatnonzero(fit.outliers_)), len(told)


@pytest.mark.parametrize("settings", [{}, {"noise": "normal"}, {"shape": "curves"}, {"max_features": 2}])
def test_lost_thousands_are_flagged(settings):
    assert slips(OUTCOME / np.r_[1000, 1000, np.ones(48)], **settings) == ([0, 1], 1)


def test_the_same_errors_are_sound_where_zero_means_nothing():
    assert slips(OUTCOME / np.r_[1000, 1000, np.ones(48)] - 100) == ([], 0)


def test_codes_and_explained_values_are_no_slips():
    assert slips(np.r_[0.5, 0.5, OUTCOME[2:]])[1] == 0
    germ_free = np.arange(50) < 4
    assert slips(np.where(germ_free, OUTCOME / 1000, OUTCOME), germ_free[:, None].astype(float))[1] == 0


@pytest.mark.parametrize("shape", [0.3, 1, 3])
def test_outcomes_that_run_down_to_zero_seldom_have_one(shape):
    draws = np.random.default_rng(0).gamma(shape, size=(2000, 50))
    assert np.mean([slip_p_values(each, np.full(50, -np.inf)).min() <= 0.05 for each in draws]) < 0.02


def test_an_error_of_the_stated_size_would_have_been_flagged():
    outcome = np.random.default_rng(1).normal(100, 5, 50)
    model = RobustLogContrastCV(noise="normal").fit(TABLE, outcome).to_model()
    (sentence,) = outlier_finding(model).sentences
    size, row = float(sentence.split()[3]), model.samples["residual"].abs().argmin()
    for times, flagged in ((0.7, []), (1.3, [row])):
        assert slips(outcome + times * size * (np.arange(50) == row), noise="normal")[0] == flagged
