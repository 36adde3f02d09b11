"""The regressors' intervals and marks, against planted truth."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from q2_robregcc import RobustLogContrast, StudyWarning

TRUTH = np.r_[1.0, -1.0, 1.0, -1.0, np.zeros(16)]


def draw(random, samples):
    table = np.exp(np.linspace(2, 8, 20) + random.standard_normal((samples, 20)))
    return table, np.log(table) @ TRUTH


def covered(interval, outcome):
    return np.mean((interval[:, 0] <= outcome) & (outcome <= interval[:, 1]))


@pytest.mark.parametrize("refit", ["calibrated", "two-stage", "none"])
@pytest.mark.parametrize("penalty", ["adaptive", "hard-ridge", "elastic-net"])
def test_gross_outliers_neither_hide_features_nor_widen_intervals(penalty, refit):
    random = np.random.default_rng(0)
    table, signal = draw(random, 3200)
    outcome = 10 * (signal + random.standard_normal(3200))
    outcome[:10] += 200
    model = RobustLogContrast(penalty, refit=refit).fit(table[:200], outcome[:200])
    assert (model.coef_qvalues_[:4] < 1e-6).all()
    assert (model.coef_qvalues_[4:] > 0.01).all()
    # Least squares on the 190 sound samples has a standard error of about 10 ÷ √190.
    assert np.ptp(model.coef_interval_, axis=1).mean() == pytest.approx(
        2 * 1.96 * 10 / np.sqrt(190), rel=0.25
    )
    assert covered(model.coef_interval_, 10 * TRUTH) >= 0.8
    assert 0.84 < covered(model.predict_interval(table[200:]), outcome[200:]) < 0.95


def test_covariates_are_tested_in_their_own_units_and_left_out_features_not_at_all():
    random = np.random.default_rng(1)
    table, signal = draw(random, 150)
    covariates = pd.DataFrame({"dose": random.normal(500, 100, 150), "sex": random.choice(["f", "m"], 150)})
    outcome = signal + 0.02 * covariates["dose"].to_numpy() + random.standard_normal(150)
    model = RobustLogContrast().fit(np.c_[np.arange(150) < 3, table], outcome, covariates)
    assert np.isnan([*model.coef_interval_[0], model.coef_pvalues_[0], model.coef_qvalues_[0]]).all()
    assert list(np.flatnonzero(model.coef_qvalues_ < 0.001)) == [1, 2, 3, 4]
    dose, sex = model.to_model().tables["covariates"].itertuples()
    assert 0.015 < dose.lower < 0.02 < dose.upper < 0.025
    assert sex.lower < 0 < sex.upper


def test_a_logged_outcome_has_its_interval_in_its_own_units():
    random = np.random.default_rng(2)
    table, signal = draw(random, 2300)
    outcome = np.exp(signal + 0.5 * random.standard_normal(2300))
    model = RobustLogContrast(log_outcome=True).fit(table[:300], outcome[:300])
    for level in (0.5, 0.9):
        interval = model.predict_interval(table[300:], level=level)
        assert covered(interval, outcome[300:]) == pytest.approx(level, abs=0.06)
    assert interval[:, 1] / model.predict(table[300:]) == pytest.approx(np.exp(1.645 * 0.5), rel=0.15)


@pytest.mark.parametrize("refit", ["calibrated", "two-stage"])
def test_intervals_cover_new_subjects(refit):
    random, subjects, shares = np.random.default_rng(3), np.arange(1200) // 10, []
    for _ in range(8):
        table = draw(random, 120)[0][subjects] * np.exp(0.3 * random.standard_normal((1200, 20)))
        outcome = np.log(table) @ TRUTH + random.standard_normal(120)[subjects] + random.normal(0, 0.3, 1200)
        model = RobustLogContrast(refit=refit).fit(table[:200], outcome[:200], groups=subjects[:200])
        shares.append(covered(model.predict_interval(table[200:]), outcome[200:]))
    assert 0.82 < np.mean(shares) < 0.96


def test_a_level_must_be_a_share_and_too_high_a_one_is_said_to_be_extrapolated():
    table, signal = draw(np.random.default_rng(4), 40)
    model = RobustLogContrast().fit(table, signal + np.sin(np.arange(40)))
    with pytest.raises(ValueError, match=r"level must be between 0 and 1.*90"):
        model.predict_interval(table, level=90)
    with pytest.warns(StudyWarning, match="extrapolated"):
        wide = model.predict_interval(table, level=0.999)
    assert (np.ptp(wide, axis=1) > 1.5 * np.ptp(model.predict_interval(table), axis=1)).all()


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_another_body_site_is_marked_and_the_same_one_is_not(data_dir, container):
    table = pd.read_csv(data_dir / "body-sites" / "table.tsv", sep="\t", index_col=0).T
    metadata = pd.read_csv(data_dir / "body-sites" / "metadata.tsv", sep="\t", index_col=0).loc[table.index]
    sound = ~metadata[["intentional_mislabel", "intentional_contamination", "mislabeled"]].any(axis=1)
    table, gut = table[sound].to_numpy(), (metadata["env_package"] == "human-gut")[sound].to_numpy()
    training, new = table[gut][::2], table[gut][1::2]
    model = RobustLogContrast().fit(container(training), np.sin(np.arange(len(training))))
    assert np.mean(model.predict_table(container(new)).columns["unfamiliar"] == "yes") <= 0.05
    assert (model.predict_table(container(table[~gut])).columns["unfamiliar"] == "yes").all()
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        model.predict(container(table[~gut]))
    assert any("unlike the training samples" in str(warning.message) for warning in raised)
