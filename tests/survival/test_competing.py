"""Predicted incidence beside competing events, against the Aalen–Johansen estimate and the truth."""

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import RobustLogContrastCox, assess, validate
from q2_robregcc.plots.survival.pages import SURVIVAL_PAGES
from q2_robregcc.stats.survival import aalen_johansen, step_values

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")
TIMES = np.array([0.5, 1.0, 2.0])


def planted(seed, slope, samples=3000, grain=1e-6):
    """Deaths are as common as relapses, and their log hazard is ``slope`` times that of relapse.

    Returns the table, the records, and each sample's true incidence as a function of time.
    """
    random = np.random.default_rng(seed)
    table = pd.DataFrame(np.ceil(random.lognormal(6, 1, (samples, 6))), columns=list("abcdef"))
    table = table.rename(index=f"s{seed}-{{}}".format)
    risks = 0.7 * np.log(table["a"] / table["b"]).to_numpy()
    rates = np.array([0.5 * np.exp(risks), 0.5 * np.exp(slope * risks), np.full(samples, 0.2)])
    times = random.exponential(1 / rates)
    endings = np.array(["relapse", "death", "alive"])[times.argmin(axis=0)]
    records = pd.DataFrame(
        {"time": np.ceil(times.min(axis=0) / grain) * grain, "event": endings}, table.index
    )
    either = rates[0] + rates[1]
    return table, records, lambda time: rates[0] / either * (1 - np.exp(-either * time))


def estimator():
    return RobustLogContrastCox(folds=3, event_value="relapse")


def observed(records):
    endings = (1.0 * (records["event"] == each).to_numpy() for each in ("relapse", "death"))
    return step_values(
        aalen_johansen(records["time"].to_numpy(), *endings, np.arange(len(records)))["incidence"], TIMES, 0.0
    )


@pytest.mark.parametrize(("slope", "grain"), [(0, 1e-6), (1, 1e-6), (-0.5, 1e-6), (0, 0.25)])
def test_predicted_incidence_is_aalen_johansens(slope, grain):
    table, records, _ = planted(0, slope, grain=grain)
    model = estimator().fit(table, records)
    new, truth, _ = planted(1, slope, 20000, grain)
    predicted = 1 - model.predict_survival(new, TIMES)
    assert predicted.mean(axis=0) == pytest.approx(observed(truth), abs=0.02)
    for third in np.array_split(np.argsort(model.predict(new)), 3):
        assert predicted[third].mean(axis=0) == pytest.approx(observed(truth.iloc[third]), abs=0.035)


@pytest.mark.parametrize("cohorts", [None, np.arange(3000) % 2], ids=["pooled", "cohorts"])
def test_the_held_out_brier_score_is_that_of_the_true_incidence(cohorts):
    table, records, incidence = planted(0, 1)
    horizons = estimator().fit(table, records).to_model().horizons
    result = assess(estimator(), table, records, permutations=0, resamples=0, outer_folds=2, cohorts=cohorts)
    least = np.mean([incidence(time) * (1 - incidence(time)) for time in horizons[1:]])
    assert result.error == pytest.approx(least, rel=0.05)
    assert 1 - result.samples["survival"].mean() == pytest.approx(incidence(horizons[0]).mean(), abs=0.02)


def test_validate_scores_and_draws_incidence(tmp_path):
    model = estimator().fit(*planted(0, 0)[:2])
    horizons = model.to_model().horizons
    table, records, incidence = planted(1, 0)
    result = validate(model, table, records)
    measures = result.measures["estimate"]
    least = np.mean([incidence(time) * (1 - incidence(time)) for time in horizons[1:]])
    assert measures["error"] == pytest.approx(least, rel=0.05)
    assert measures["observed_to_expected"] == pytest.approx(1, abs=0.07)

    told = model.predict_table(table).columns[f"incidence_at_{horizons[0]:g}"]
    assert np.abs(told - incidence(horizons[0])).mean() < 0.02
    chart = SURVIVAL_PAGES.validation_charts(model.to_model(), result)
    drawn = pd.DataFrame(chart["calibration"].to_dict()["datasets"]["calibration"])
    assert drawn["predicted"].mean() == pytest.approx(told.mean())
    assert np.abs(drawn["observed"] - drawn["predicted"]).mean() < 0.04
