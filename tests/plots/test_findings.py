"""The sentences claim what the numbers show, and no more."""

from dataclasses import replace

import numpy as np
import pytest

from q2_robregcc import RobustLogContrast, plots
from q2_robregcc.notices import Notice
from q2_robregcc.plots.frame import findings, frames, methods, taxa, wording
from q2_robregcc.plots.frame.rendering import split_notices
from q2_robregcc.plots.numeric.outliers import flagged_samples, outlier_finding, outlier_rule
from q2_robregcc.records.verdict import Gain
from q2_robregcc.study.wording import left_out


def said(finding):
    return " ".join([finding.headline, *finding.sentences])


def all_methods(model, assessment):
    return " ".join([methods.paragraph(model, assessment), *methods.details(model, assessment)])


def with_result(assessment, error, p_value, permutations=99):
    gain = 1 - error / 2
    return replace(
        assessment,
        gain_over_covariates=Gain(gain, gain - 0.01, 1.0, gain),
        p_value=p_value,
        null_ratios=(1.0,) * permutations,
        settings={**assessment.settings, "permutations": permutations},
    )


@pytest.mark.parametrize(
    ("error", "p_value", "permutations", "claims", "phrases"),
    [
        (1.0, 0.01, 99, True, ["is 50% (95% interval 49% to 100%)", "p = 0.01, the smallest that 99"]),
        (1.0, 0.05, 19, True, ["p = 0.05"]),
        (1.96, 0.03, 99, True, ["only slightly", "is 2.0%"]),
        (1.0, 0.0504, 999, False, ["No evidence", "borderline", "p = 0.0504"]),
        (2.1, 0.01, 99, False, ["Borderline", "is −5.0%", "does not help to predict"]),
        (2.0, 0.01, 99, False, ["Borderline", "is 0.0%"]),
        (1.0, np.nan, 0, False, ["chance has not been ruled out", "No permutation test"]),
        (2.1, np.nan, 0, False, ["No evidence", "No permutation test"]),
        (1.0, 0.1, 9, False, ["chance has not been ruled out", "cannot reach"]),
    ],
)
def test_prediction_takes_both_a_small_p_and_a_gain(
    model, assessment, error, p_value, permutations, claims, phrases
):
    result = with_result(assessment, error, p_value, permutations)
    text = " ".join([said(findings.prediction_finding(model, result)), findings.ticks(result)[0].text])
    assert findings.ticks(result)[0].held == (p_value <= 0.05)
    assert ("predicts" in text) == claims
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_without_an_assessment_nothing_is_claimed(model):
    assert findings.prediction_finding(model, None).headline == "Prediction was not tested."
    assert "treat these as leads" in said(taxa.finding(model, None))


def test_the_gain_is_over_the_covariates_if_there_are_any(model, assessment):
    result = replace(with_result(assessment, 1.0, 0.01), covariates=("age",))
    text = said(findings.prediction_finding(model, result))
    assert "beyond the covariates" in text
    assert "median" not in text


def test_only_notices_that_could_change_a_conclusion_stay_in_view(study):
    def in_view(share):
        counts = study.table.round().rename(columns=lambda name: f"k__Bacteria; g__{name}")
        counts["k__Bacteria; g__rare"] = np.eye(80)[0]
        counts["k__Bacteria; c__Chloroplast"] = (share * counts.sum(axis=1)).round() + np.arange(80) % 2
        notices = RobustLogContrast().fit(counts, study.truth["outcome"]).to_model().notices
        assert len(notices) >= 4
        return split_notices(notices, 80)[0]

    with pytest.warns(UserWarning, match="organelles"):
        assert in_view(0) == []
        assert ["organelles" in notice for notice in in_view(0.2)] == [True]


@pytest.mark.parametrize("log_outcome", [False, True])
def test_an_effect_is_what_a_doubling_does_to_the_prediction(study, log_outcome):
    outcome = np.exp(study.truth["outcome"] / 4) if log_outcome else study.truth["outcome"]
    estimator = RobustLogContrast(log_outcome=log_outcome).fit(study.table, outcome)
    largest = frames.selected_features(estimator.to_model()).iloc[0]
    doubled = study.table.assign(**{largest.name: 2 * study.table[largest.name]})
    before, after = estimator.predict(study.table), estimator.predict(doubled)
    assert (100 * (after / before - 1) if log_outcome else after - before) == pytest.approx(largest["effect"])


def test_outliers_are_counted_and_a_swap_is_named_once(model):
    flagged = flagged_samples(model).index
    samples = model.samples.assign(possible_swap="")
    samples.loc[flagged[:2], "possible_swap"] = [flagged[1], flagged[0]]
    text = said(outlier_finding(replace(model, samples=samples)))
    assert text.startswith(f"{len(flagged)} of 80 samples do not fit")
    assert f"swapped: {flagged[0]} with {flagged[1]}." in text


def test_no_outliers_differs_from_not_looking(empty_model, fit):
    assert outlier_finding(empty_model).headline.startswith("None of the 80 samples")
    assert outlier_finding(fit(penalty="non-robust")).headline == "Outliers were not looked for."


@pytest.mark.parametrize("refit", ["none", "two-stage"])
def test_only_the_calibrated_refit_promises_a_false_alarm_rate(model, fit, refit):
    assert "5% chance that any is flagged" in outlier_rule(model)
    assert "also flag sound" in said(outlier_finding(fit(refit=refit)))


def test_methods_follow_the_settings(study, model, assessment, fit):
    text = all_methods(model, assessment)
    for phrase in ("24 features in 80 samples", "3-fold cross-validation", "19 permutations", "5 resamples"):
        assert phrase in text
    age = study.truth[[]].assign(age=np.arange(80.0))
    other = fit(covariates=age, strength=0.2, penalty="hard-ridge", subcompositions=study.subcompositions)
    text = all_methods(other, None)
    for phrase in ("adjusting for age", "hard-ridge", "λ/λmax = 0.200", "fixed", "4 subcompositions"):
        assert phrase in text
    assert "cross-validation" not in text
    assert "robust" not in all_methods(fit(penalty="non-robust"), None)


@pytest.mark.parametrize(
    ("value", "text"),
    [(2021.4, "2,021"), (-0.012345, "−0.0123"), (9.996, "10.0"), (0, "0"), (3e-7, "3.00e−07"), (np.nan, "–")],
)
def test_numbers(value, text):
    assert wording.number(value) == text


@pytest.mark.parametrize(
    ("share", "text"), [(0.996, "99.6%"), (0.0004, "under 0.1%"), (0.05, "5%"), (0, "0%")]
)
def test_a_share_is_not_rounded_to_all_or_nothing(share, text):
    assert wording.percent(share) == text


def test_a_long_list_is_folded_away_but_never_a_warning_after_it(study, tmp_path):
    ids = [f"sample{number}" for number in range(1220)]
    notices = (left_out(ids, "with no outcome"), Notice("twins", f"Kept {', '.join(ids)}. Take care."))
    model = RobustLogContrast().fit(study.table, study.truth["outcome"]).to_model()
    plots.write_residual_plot(tmp_path, replace(model, notices=notices))
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "<summary>Left out 1,220 samples with no outcome. " in page and f"<li>{notices[1]}</li>" in page
