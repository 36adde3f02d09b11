"""The Cox estimator on planted studies, and on records as people type them."""

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import RobustLogContrastCox, assess, plots, validate
from q2_robregcc.simulate import simulate_survival

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")
RECORD = ["time", "event"]


@pytest.fixture(scope="module")
def study():
    return simulate_survival(100, 23, 0)


@pytest.fixture(scope="module")
def fit(study):
    def fit(time=None, event=None, name="event", **settings):
        records = study.truth[RECORD].assign(**({} if time is None else {"time": time}))
        records = records.assign(**{name: records["event"] if event is None else event})
        return RobustLogContrastCox(folds=3, event=name, **settings).fit(study.table, records)

    return fit


def test_lost_events_are_flagged_and_do_not_bend_the_fit():
    found, errors = [], []
    for seed in range(5):
        study = simulate_survival(200, 30, 10, random_state=seed)
        lost, records = study.truth["true_outlier"] == "yes", study.truth[RECORD]
        fits = [RobustLogContrastCox(robust=robust).fit(study.table, records) for robust in (True, False)]
        errors.append([np.std(each.predict(study.table) - study.truth["true_risk"]) for each in fits])
        found.append([fits[0].outliers_[lost].sum(), fits[0].outliers_[~lost].sum(), fits[1].outliers_.sum()])
    (right, wrong, plain), (ours, theirs) = np.mean(found, axis=0), np.mean(errors, axis=0)
    assert right >= 6 and wrong <= 1 and plain == 0 and ours < 0.6 * theirs


def test_sound_records_are_seldom_flagged():
    studies = [simulate_survival(150, 25, 0, 6, seed) for seed in range(20)]
    fits = [RobustLogContrastCox(folds=5).fit(each.table, each.truth[RECORD]) for each in studies]
    assert sum(each.outliers_.any() for each in fits) <= 2


def test_predicted_survival_is_the_planted_one():
    study = simulate_survival(1500, 23, 0, 4)
    model, times = (
        RobustLogContrastCox(folds=5).fit(study.table, study.truth[RECORD]),
        np.array([0, 100, 400]),
    )
    true = np.exp(-np.outer(np.exp(study.truth["true_risk"]), times / 365))
    assert np.abs(model.predict_survival(study.table, times) - true).mean(axis=0).max() < 0.04
    assert np.sign(model.marginal_effects_[[0, 10]]).tolist() == [1, -1]
    with pytest.warns(UserWarning, match="followed beyond"):
        model.predict_survival(study.table, 1e6)


def test_only_the_order_of_times_within_a_cohort_matters(study):
    centre = pd.Series(np.arange(100) % 2, study.table.index)
    stretched = study.truth[RECORD].assign(time=study.truth["time"] ** (1 + centre))
    fits = [
        RobustLogContrastCox(folds=3).fit(study.table, y, cohorts=centre)
        for y in (study.truth[RECORD], stretched)
    ]
    assert fits[0].coef_.any()
    np.testing.assert_allclose(fits[0].coef_, fits[1].coef_, atol=1e-8)


def test_a_covariate_that_holds_the_signal_leaves_none(study):
    model, records = RobustLogContrastCox(folds=3), study.truth[RECORD]
    result = assess(model, study.table, records, study.truth[["true_risk"]], resamples=0, outer_folds=3)
    assert result.verdict == "no-evidence" and result.concordance.baseline.estimate > 0.75


@pytest.mark.parametrize("design", ["one time of events", "a level without events", "within subjects"])
def test_awkward_designs_converge_and_are_reported(study, tmp_path, design):
    records, rows, more = study.truth[RECORD], np.arange(100), {}
    if design == "one time of events":
        records = records.assign(time=np.where(records["event"], 10, 20 + rows))
    elif design == "a level without events":
        more["covariates"] = pd.DataFrame({"spared": (records["event"] == 0) & (rows % 2 == 0)})
    else:
        more["groups"] = rows // 4
    model = RobustLogContrastCox(folds=3, within="groups" in more).fit(study.table, records, **more)
    assert model.converged_ and model.coef_[0] > 0 > model.coef_[10]
    plots.write_report(tmp_path, model.to_model())


def test_hazards_that_cross_get_a_warning():
    study, random = simulate_survival(300, 23, 0, 0), np.random.default_rng(0)
    arm = pd.DataFrame({"arm": np.arange(300) % 2}, study.table.index)
    for shapes, crossing in (([1, 1], False), ([0.5, 3], True)):
        records = study.truth[RECORD].assign(time=random.weibull(np.take(shapes, arm["arm"])), event=1)
        notices = RobustLogContrastCox(folds=3).fit(study.table, records, arm).notices_
        assert any("not proportional" in notice and "'arm' rises" in notice for notice in notices) == crossing


def test_new_samples_are_scored_without_the_training_ones():
    study = simulate_survival(200, 23, 0)
    model, records = RobustLogContrastCox(folds=3), study.truth[RECORD]
    result = validate(model.fit(study.table[:100], records[:100]), study.table, records)
    assert len(result.samples) == 100 and "Left out 100 training samples" in " ".join(result.notices)
    assert (
        result.measures.at["concordance", "estimate"] == model.score(study.table[100:], records[100:]) > 0.7
    )


@pytest.mark.parametrize(
    ("words", "value"),
    [(("no", "Yes"), None), (("FALSE", "TRUE"), None), (("alive", "Dead"), None), ((1, 2), 2), ((1, 0), "0")],
)
def test_events_as_people_type_them(study, fit, words, value):
    typed = study.truth["event"].map(dict(enumerate(words)))
    np.testing.assert_array_equal(fit(event=typed, event_value=value).coef_, fit().coef_)


def test_a_structured_array_is_taken(study, fit):
    y = np.rec.fromarrays([study.truth["event"] > 0, study.truth["time"]], names="Status,Days")
    np.testing.assert_array_equal(RobustLogContrastCox(folds=3).fit(study.table, y).coef_, fit().coef_)


def test_other_causes_are_censored_with_a_notice(study, fit):
    causes = np.where(study.truth["event"], "relapse", np.tile(["alive", "death"], 50))
    model = fit(event=causes, event_value="relapse")
    np.testing.assert_array_equal(model.coef_, fit().coef_)
    assert "cause-specific" in " ".join(model.notices_)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"event": np.tile([1, 2], 50)}, "cannot be guessed.*--p-event-value"),
        ({"name": "censored"}, "leaves open which is the event"),
        ({"event_value": "dead"}, "is 'dead', but 'event' holds"),
        ({"event": np.arange(100) < 3}, "too few events: 3"),
        ({"time": np.arange(100) - 1}, "negative in 1 sample"),
        ({"time": ["2021-03-04"] * 100}, "holds dates"),
        ({"time": np.arange(100) % 2, "event": np.arange(100) % 2}, "equals the event column"),
    ],
)
def test_records_that_cannot_be_read_are_refused_by_name(fit, given, message):
    with pytest.raises(ValueError, match=message):
        fit(**given)


def test_missing_and_zero_times_get_a_notice(study, fit):
    model = fit(time=np.r_[np.nan, 0, study.truth["time"][2:]])
    assert np.isnan(model.risks_[0]) and np.isfinite(model.risks_[1:]).all()
    assert "zero in 1 sample" in " ".join(model.notices_) and "sample001" in " ".join(model.notices_)
