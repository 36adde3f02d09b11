"""The numbers that a clinical reviewer reads, against other software, formulas and planted answers."""

import json
import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit, logsumexp
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer
from statsmodels import api
from statsmodels.duration.survfunc import SurvfuncRight

from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCox, assess, plots, validate
from q2_robregcc.families.survival.loss import RiskSets, cox
from q2_robregcc.records.cases import case_of, of_case
from q2_robregcc.records.summaries import summary
from q2_robregcc.stats.regression import conditional_logistic, wald
from q2_robregcc.stats.survival import aalen_johansen, concordance, kaplan_meier
from tests.clinical import our_interval, peer_interval, planted_covariate

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")
RECORD = ["time", "event"]


def study_of(kind, seed=0, samples=200, ratio=3):
    table, records = planted_covariate(kind, ratio, 0.3, seed, 1.5, samples)
    ids = [f"s{seed}-{row}" for row in range(samples)]
    return pd.DataFrame(table, ids).add_prefix("F"), records.set_axis(ids)


def text_of(folder):
    page = re.sub(r"<script.*?</script>", "", (folder / "index.html").read_text(), flags=re.S)
    return " ".join(re.sub(r"<[^>]+>", " ", page).split())


@pytest.mark.parametrize("kind", ["Cox", "logistic", "matched"])
@pytest.mark.parametrize(("ratio", "share"), [(0.2, 0.15), (5, 0.15), (5, 0.5)])
def test_a_covariate_has_the_interval_of_statsmodels(kind, ratio, share):
    studies = [planted_covariate(kind, ratio, share, seed, samples=400) for seed in range(5)]
    ours = np.array([our_interval(kind, *each) for each in studies])
    theirs = np.array([peer_interval(kind, records) for _, records in studies])
    widths = theirs[:, 2] - theirs[:, 1]
    assert np.median((ours[:, 2] - ours[:, 1]) / widths) == pytest.approx(1, abs=0.1)
    assert np.median(np.abs(ours - theirs)[:, 0] / widths) < 0.1


def test_the_conditional_likelihood_is_exact_for_sets_of_several_cases():
    random = np.random.default_rng(0)
    strata, columns = np.repeat(np.arange(20), np.arange(20) % 5 + 2), random.normal(size=(2, 80))
    labels = 1 * (random.random(80) < expit(columns[0]))

    def loss(values):
        sets = pd.DataFrame({"linear": values @ columns, "case": labels}).groupby(strata)
        return sum(
            logsumexp([sum(way) for way in combinations(own["linear"], own["case"].sum())])
            - own["linear"] @ own["case"]
            for _, own in sets
        )

    found = conditional_logistic(labels, strata)(columns, 0)[0]
    np.testing.assert_allclose(found, minimize(loss, np.zeros(2)).x, atol=1e-3)


def test_copies_of_a_subject_add_no_certainty():
    records = planted_covariate("Cox", 3, 0.3, 0, samples=600)[1]

    def width(rows):
        own = records.iloc[rows]
        sets = RiskSets(*own[RECORD].to_numpy().T, np.zeros(rows.size, int))
        found = wald(cox(sets), own[["exposed", "score"]].to_numpy().T, rows, 2)
        return found.upper - found.lower

    np.testing.assert_allclose(width(np.arange(1800) // 3), width(np.arange(600)), rtol=0.12)


def test_within_pairs_the_concordance_has_the_binomial_interval():
    pairs, right = np.arange(200) // 2, np.arange(100) < 70
    risks = np.column_stack([2.0 * right - 1, 0 * right]).ravel()
    found = concordance(np.tile([1.0, 2], 100), np.ones(200), risks, pairs, pairs)
    np.testing.assert_allclose(found, [0.7, 0.7 - 0.0898, 0.7 + 0.0898], atol=0.008)


def test_cumulative_incidence_is_the_planted_one():
    random, covered = np.random.default_rng(0), []
    each = np.arange(200)
    for _ in range(300):
        own, rival, end = random.exponential([[1], [0.5], [2]], (3, 200))
        times = np.min([own, rival, end], axis=0)
        curve = aalen_johansen(times, 1.0 * (times == own), 1.0 * (times == rival), each).loc[:0.5].iloc[-1]
        covered.append(curve["lower"] < (1 - np.exp(-1.5)) / 3 < curve["upper"])
    assert 0.92 <= np.mean(covered) <= 0.98
    alone = aalen_johansen(times, 1.0 * (times == own), 0 * times, each)["incidence"]
    np.testing.assert_allclose(alone, 1 - kaplan_meier(times, 1.0 * (times == own)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("codes", [[0, 0, 0], [2, 0, 2], [1, 1, 1], [0, 2, 1], [1], [0]])
def test_a_curve_has_a_band_at_every_time_however_follow_up_ends(codes):
    times = np.arange(1.0, len(codes) + 1)
    events, competing = 1.0 * (np.array(codes) == [[1], [2]])
    for units in (times, 0 * times):
        curve = aalen_johansen(times, events, competing, units)
        assert list(curve.index) == list(times)
        assert curve.iloc[:, 0].between(curve["lower"], curve["upper"]).all()


def test_a_competing_event_is_drawn_as_incidence(tmp_path):
    table, records = study_of("Cox")
    causes = records.assign(event=np.where(records["event"], np.resize(["relapse", "death"], 200), "alive"))
    model = RobustLogContrastCox(folds=3, event_value="relapse").fit(table, causes, records[["exposed"]])
    result = assess(model, table, causes, records[["exposed"]], permutations=0, resamples=0, outer_folds=2)
    plots.write_report(tmp_path, model.to_model(), result)
    data = json.loads(re.search(r'id="data">(.*?)</script>', (tmp_path / "index.html").read_text(), re.S)[1])
    assert "Aalen–Johansen" in text_of(tmp_path) and "Free of the event" not in json.dumps(data)
    ratio = np.exp(model.to_model().tables["covariates"].at["exposed", "debiased"])
    assert re.search(rf"Hazard ratio 95% interval p q exposed ×{ratio:.2f}", text_of(tmp_path))


@pytest.fixture(scope="module")
def cox_model():
    table, records = study_of("Cox", samples=1000, ratio=1)
    return RobustLogContrastCox(folds=3).fit(table, records)


@pytest.mark.parametrize("faster", [1, 2])
def test_observed_to_expected_is_the_planted_ratio_of_risks(cox_model, faster, tmp_path):
    table, records = study_of("Cox", 1, 1000, 1)
    result = validate(cox_model, table, records.assign(time=records["time"] / faster))
    curve = SurvfuncRight(records["time"], records["event"])
    at = cox_model.to_model().horizons[0] * np.array([1, faster])
    own, hastened = 1 - np.interp(at, curve.surv_times, curve.surv_prob)
    assert result.measures.at["observed_to_expected", "estimate"] == pytest.approx(hastened / own, rel=0.1)
    assert result.median_follow_up == pytest.approx(2.3 * np.log(2) / faster, rel=0.15)
    plots.write_validation(tmp_path, cox_model.to_model(), result)
    assert f"({records['event'].sum()} events; median follow-up" in text_of(tmp_path)
    assert "a confounded model can score well here" in text_of(tmp_path)


def test_survival_functions_serve_scikit_survival(cox_model):
    table, records = study_of("Cox", 1)
    times = np.array([0.1, 0.5, 1])
    curves = cox_model.predict_survival_function(table)
    np.testing.assert_allclose([curve(times) for curve in curves], cox_model.predict_survival(table, times))
    assert np.array_equal(cox_model.predict_survival_function(table, return_array=True)[0], curves[0].y)
    y = np.rec.fromarrays([records["event"] > 0, records["time"]], names="event,time")
    search = GridSearchCV(
        make_pipeline(Normalizer("l1"), clone(cox_model)), {"robustlogcontrastcox__mixing": [0.1, 1]}, cv=2
    )
    assert search.fit(table.to_numpy(), y).best_score_ > 0.7
    metrics = pytest.importorskip("sksurv.metrics")
    assert (
        -0.2
        < metrics.as_integrated_brier_score_scorer(clone(cox_model), times).fit(table, y).score(table, y)
        < 0
    )


@pytest.mark.parametrize(
    "names",
    [
        "CD,no",
        "case,control",
        "IBD,nonIBD",
        "CRC,healthy",
        "drug,placebo",
        "cancer,normal",
        "1,0",
        "True,False",
        "infected,uninfected",
        "T2D,healthy_control",
        "post,pre",
    ],
)
def test_the_case_is_the_class_that_is_no_control(names):
    case, control = names.split(",")
    assert (case_of([case, control]), case_of([control, case]), case_of([case, control], control)) == (
        0,
        1,
        1,
    )
    assert case_of([case, "other"]) == 1


@pytest.fixture(scope="module")
def both_ways():
    """One study under each reference."""
    table, records = study_of("logistic")
    study = table, records["case"].map({1: "CD", 0: "no"}).rename("diagnosis"), records[["exposed"]]
    fits, cohorts = [], np.arange(200) % 2
    for references in (None, {"diagnosis": "no"}):  # By default it is "CD", which sorts first.
        model = RobustLogContrastClassifier(folds=3, max_features=4, reference_levels=references)
        result = assess(model, *study, permutations=0, resamples=3, outer_folds=2)
        fits.append((clone(model).fit(*study), result, clone(model).fit(*study, cohorts=cohorts)))
    return fits


def test_a_model_turned_to_the_case_is_the_fit_with_the_other_reference(both_ways):
    for place in (0, 2):
        turned, direct = (of_case(each[place].to_model())[0] for each in both_ways)
        for ours, theirs in (
            (turned.features, direct.features),
            (turned.tables["covariates"], direct.tables["covariates"]),
        ):
            pd.testing.assert_frame_equal(ours, theirs, atol=2e-3)
    turned, direct = (of_case(model.to_model(), result)[1] for model, result, _ in both_ways)
    pd.testing.assert_frame_equal(turned.features, direct.features, atol=2e-3, check_like=True)


def test_the_report_speaks_of_the_case_whatever_the_reference(both_ways, tmp_path):
    pages = []
    for place, (model, result, _) in enumerate(both_ways):
        plots.write_report(tmp_path / str(place), model.to_model(), result, cut_off=0.3)
        pages.append(text_of(tmp_path / str(place)))
        sensitivity = (result.samples.query("observed == 'CD'")["probability_CD"] > 0.3).mean()
        assert f"sensitivity was {sensitivity:.0%} (for “CD”)" in pages[-1]
        assert f"in use: 0.3 {sensitivity:.0%}" in pages[-1]
        assert re.search(r"F[02][^;(]*\(more in CD\)", summary(*of_case(model.to_model(), result)[::-1]))
    for wanted in (
        r"F\d is \d\.\d(?=\d times as abundant in CD)",
        r"Odds ratio of CD 95% interval p q exposed ×[2-9]\.\d",
        "Probability of CD",
        "“CD” if its probability of that is above 0.300",
    ):
        assert re.search(wanted, pages[0])[0] == re.search(wanted, pages[1])[0]
    for bad, message in (
        ({"case": "UC"}, "is 'UC', but the classes are"),
        ({"cut_off": 30}, "between 0 and 1"),
    ):
        with pytest.raises(ValueError, match=message):
            plots.write_report(tmp_path, model.to_model(), **bad)


@pytest.mark.parametrize(("case", "cut_off"), [(None, 0.3), ("no", 0.5)])
def test_validate_gives_the_calls_and_calibration_of_the_case(both_ways, case, cut_off, tmp_path):
    model, (table, records) = both_ways[0][0], study_of("logistic", 1)
    labels = records["case"].map({1: "CD", 0: "no"})
    result = validate(model, table, labels, records[["exposed"]], case=case, cut_off=cut_off)
    chances = model.predict_proba(table, records[["exposed"]])[:, list(model.classes_).index(case or "CD")]
    own, called, found = (labels == (case or "CD")).to_numpy(), chances > cut_off, result.measures["estimate"]
    wanted = [
        called[own].mean(),
        1 - called[~own].mean(),
        own[called].mean(),
        1 - own[~called].mean(),
        own.sum() / chances.sum(),
    ]
    np.testing.assert_allclose(
        found[["sensitivity", "specificity", "ppv", "npv", "observed_to_expected"]], wanted
    )
    samples = result.samples.astype({"observed": "string", "prediction": "string"})  # as pandas 3 keeps text
    plots.write_validation(tmp_path, model.to_model(), replace(result, samples=samples))
    assert f"{case or 'CD'}: {own.sum()}" in text_of(
        tmp_path
    ) and f"in use: {cut_off} {wanted[0]:.0%}" in text_of(tmp_path)
    family, ones = api.families.Binomial(), np.ones(200)
    slope = api.GLM(own * 1, np.c_[logit(chances), ones], family).fit()
    intercept = api.GLM(own * 1, ones, family, offset=logit(chances)).fit()
    for name, fit in (("calibration_slope", slope), ("calibration_intercept", intercept)):
        np.testing.assert_allclose(result.measures.loc[name], [fit.params[0], *fit.conf_int()[0]], atol=1e-3)
