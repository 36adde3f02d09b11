"""Change from baseline, and the cases of designs whose verdict or advice was wrong."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from benchmarks.studies import with_metadata
from q2_robregcc import (
    RobustLogContrastClassifier,
    RobustLogContrastCox,
    RobustLogContrastCV,
    assess,
    validate,
)
from q2_robregcc.notices import of_kind
from q2_robregcc.records.summaries import headline, summary
from q2_robregcc.records.taxa import named_taxa

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

QUICK, TRUE = {"permutations": 19, "resamples": 0}, ["F00", "F01", "F02", "F03"]


@pytest.fixture
def read(cases_dir):
    def read(name, table="table", metadata="metadata"):
        files = (cases_dir / name / f"{each}.tsv" for each in (table, metadata))
        counts, columns = (pd.read_csv(file, sep="\t", index_col=0) for file in files)
        return counts.T, columns

    return read


def named(model):
    return sorted(named_taxa(model.to_model())["feature"])


def advice(result):
    return [each.advice for each in result.notices if each.advice]


def changes(seed, subjects=60):
    """A baseline and a later sample each. People differ greatly, and the response follows the change."""
    random = np.random.default_rng(seed)
    subject, later = np.divmod(np.arange(2 * subjects), 2)
    moves = random.normal(0, 0.8, (subjects, 12))
    logs = random.normal(6, 2, (subjects, 12))[subject] + later[:, None] * moves[subject]
    response = (moves[:, 0] - moves[:, 1] + random.normal(0, 0.3, subjects))[subject]
    ids = [f"s{seed}-{row}" for row in range(subject.size)]
    design = {
        "groups": pd.Series(subjects * seed + subject, ids, name="who"),
        "baseline": pd.Series(later == 0, ids, name="pre"),
    }
    return pd.DataFrame(np.exp(logs), ids).add_prefix("F"), pd.Series(response, ids, name="y"), design


FAMILIES = {
    "numbers": (RobustLogContrastCV, lambda y: y),
    "classes": (RobustLogContrastClassifier, lambda y: y > 0),
    "survival": (RobustLogContrastCox, lambda y: pd.DataFrame({"time": np.exp(-y), "event": 1})),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("limit", [None, 2])
def test_a_baseline_gives_the_fit_to_ratios_worked_by_hand(family, limit):
    (kind, outcome), (table, y, design) = FAMILIES[family], changes(0)
    ratios = table.iloc[1::2] / table.to_numpy()[::2]
    ours = kind(max_features=limit).fit(table, outcome(y), **design)
    by_hand = kind(max_features=limit).fit(ratios, outcome(y.iloc[1::2]), groups=design["groups"].iloc[1::2])
    np.testing.assert_allclose(ours.coef_, by_hand.coef_, rtol=1e-4, atol=1e-5)
    assert ours.coef_.ravel()[0] > 0.5 > -0.5 > ours.coef_.ravel()[1]

    new, y, design = changes(1)
    expected = by_hand.predict(new.iloc[1::2] / new.to_numpy()[::2])
    found = np.asarray(ours.predict(new, **design))[1::2]
    np.testing.assert_allclose(found.astype(float), np.asarray(expected, float), atol=1e-4)
    assert len(validate(ours, new, outcome(y), **design).samples) == 60
    with pytest.raises(ValueError, match="baseline"):
        ours.predict(new)


def test_several_baselines_count_by_their_mean():
    table, y, design = changes(0)
    tilt = np.exp(np.random.default_rng(0).normal(size=(60, 12)))
    split = pd.concat(
        [table.iloc[1::2], table.iloc[::2] * tilt, (table.iloc[::2] / tilt).rename("{}b".format)]
    )
    rows = split.index.str.rstrip("b")
    again = {name: each[rows].set_axis(split.index) for name, each in design.items()}
    one = RobustLogContrastCV().fit(table, y, **design)
    two = RobustLogContrastCV().fit(split, y[rows].set_axis(split.index), **again)
    np.testing.assert_allclose(one.coef_, two.coef_, atol=1e-6)


def test_a_subject_with_no_baseline_is_named_and_left_out():
    table, y, design = changes(0)
    model = RobustLogContrastCV().fit(table.drop("s0-14"), y, **design)
    assert len(model.to_model().samples) == 59
    assert any(notice.endswith("no baseline: 7.") for notice in model.notices_)


@pytest.mark.parametrize(
    ("settings", "given", "cause"),
    [
        ({"within": True}, {}, "--p-within"),
        ({"shape": "curves"}, {}, "--p-shape curves"),
        ({}, {"groups": None}, "--p-subject"),
        ({}, {"baseline": np.ones(120, bool)}, "every sample"),
        ({}, {"baseline": ["pre", "post"] * 60}, "True or False"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(settings, given, cause):
    table, y, design = changes(0)
    with pytest.raises(ValueError, match=cause):
        RobustLogContrastCV(**settings).fit(table, y, **design | given)


def test_a_trait_that_only_the_baselines_have_is_named():
    table, y, design = changes(0)
    age = pd.DataFrame({"age": np.arange(120.0)}, y.index).where(design["baseline"], axis=0)
    with pytest.raises(ValueError, match="No sample after the baselines has a value for 'age'"):
        RobustLogContrastCV().fit(table, y, age, **design)


@pytest.mark.parametrize("form", ["table", "table-null"])
@pytest.mark.parametrize("outcome", ["treated", "arm"])
def test_a_drug_predicts_and_drift_in_both_arms_does_not(read, form, outcome):
    table, metadata = read("placebo-pre-post", form)
    design = {"covariates": metadata[["timepoint"]]}
    if outcome == "arm":
        design = {"baseline": metadata["timepoint"] == "pre"}
    study, model = (table, metadata[outcome]), RobustLogContrastClassifier()
    result = assess(model, *study, groups=metadata["subject"], **design, **QUICK, metadata=metadata)
    found = named(model.fit(*study, groups=metadata["subject"], **design))
    assert (result.verdict, found) == (("predicts", TRUE) if form == "table" else ("no-evidence", []))
    assert not advice(result)


def test_a_few_subjects_do_not_hide_what_the_time_point_tells():
    """Three of eleven visits come before the drug, which half of twelve mice get."""
    mouse, visit = np.divmod(np.arange(132), 11)
    later, table = visit >= 3, np.random.default_rng(0).poisson(50, (132, 12))
    treated = later & (mouse % 2 == 1)
    study = table, treated, pd.DataFrame({"later": 1.0 * later}), mouse
    result = assess(RobustLogContrastClassifier(), *study, permutations=0, resamples=0)
    assert result.auc.baseline.estimate == pytest.approx(roc_auc_score(treated, later), abs=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_community_types_are_no_subjects(read, seed):
    table, metadata = read("community-types")
    assert assess(RobustLogContrastCV(random_state=seed), table, metadata["y"], **QUICK).verdict == "predicts"


def test_a_cohort_with_one_value_or_no_event_is_left_out(read):
    table, metadata = read("constant-cohort")
    result = assess(RobustLogContrastCV(), table, metadata["y"], cohorts=metadata["site"], **QUICK)
    assert result.verdict == "predicts" and result.gain.value == pytest.approx(0.63, abs=0.04)
    cox = RobustLogContrastCox(time="days", event="relapse").fit(
        table, metadata[["days", "relapse"]], cohorts=metadata["site"]
    )
    for notices in (result.notices, cox.notices_):
        assert of_kind(notices, "constant-strata")[0].endswith("left out: c0.")


def test_a_covariate_of_the_first_visit_is_blamed(read):
    def run(form):
        table, metadata = read("baseline-only-covariate", metadata=form)
        study = table, metadata["y"], metadata[["age"]], metadata["record_id"]
        return assess(RobustLogContrastCV(within=True), *study, **QUICK)

    with pytest.raises(ValueError, match="gaps in 'age'"):
        run("metadata")
    assert run("metadata-clean").ordered.share.estimate == pytest.approx(0.76, abs=0.05)


def test_namesakes_in_two_cohorts_are_not_paired(read):
    table, metadata = read("ids-reused-across-cohorts")
    model, cohorts = RobustLogContrastClassifier(), metadata["study"]
    result = assess(model, table, metadata["y"], cohorts=cohorts, metadata=metadata, **QUICK)
    assert result.verdict == "predicts" and not advice(result)


def test_the_subject_is_advised_and_not_its_measurements(read):
    table, metadata = read("measurement-as-subject")
    run = {"X": table, "y": metadata["y"], "metadata": metadata, **QUICK}
    assert advice(assess(RobustLogContrastCV(), **run)) == [{"subject": "bottle"}]
    result = assess(RobustLogContrastCV(), **run, groups=metadata["bottle"])
    assert result.verdict == "predicts" and not advice(result)


def test_pairs_in_order_are_set_against_the_covariates(data_dir):
    table, metadata = with_metadata("uc-calprotectin")
    study = table, metadata["log_calprotectin"], metadata[["week"]], metadata["subject"]
    result = assess(RobustLogContrastCV(within=True), *study, permutations=0, resamples=0, outer_folds=3)
    assert result.ordered.baseline == pytest.approx(0.7, abs=0.02)
    assert "guessing" not in summary(result) and "covariates" in summary(result)
    assert of_kind(result.notices, "bent-covariate")[0].advice == {"reference_levels": ["week::0"]}


@pytest.mark.parametrize("seed", range(4))
def test_the_words_agree_with_the_p_value(data_dir, seed):
    table, metadata = with_metadata("hct")
    first = metadata[metadata["baseline"] == "yes"]
    model = RobustLogContrastCox(random_state=seed)
    result = assess(model, table.loc[first.index], first[["time", "event"]], resamples=0)
    assert headline(result).startswith("No evidence") == (result.p_value > 0.05)
    assert result.gain.is_clear or result.p_value > 0.1 or "borderline" in headline(result).lower()
    assert result.concordance.baseline.estimate == 0.5


def test_a_number_that_samples_happen_to_share_is_not_advised_as_the_subject(read):
    table, metadata = read("constant-cohort")
    result = assess(RobustLogContrastCV(), table, metadata["y"], metadata=metadata, **QUICK)
    assert "days" in [check.column for check in result.checks] and {"subject": "days"} not in advice(result)


def test_a_crossover_needs_a_baseline_for_each_period(data_dir):
    """The two diets were sequenced to different depths, which only a period's own baseline cancels."""
    table, metadata = with_metadata("diet-swap")
    model, start = RobustLogContrastClassifier(), metadata["phase"] == "baseline"
    pooled = assess(model, table, metadata["diet"], groups=metadata["subject"], baseline=start, **QUICK)
    design = {"groups": metadata["subject"] + metadata["arm"], "baseline": start}
    apart = assess(model, table, metadata["diet"], **design, **QUICK)
    assert of_kind(pooled.notices, "crossover") and not of_kind(apart.notices, "crossover")
    assert apart.verdict == "predicts"
    tests = named_taxa(model.fit(table, metadata["diet"], **design).to_model())
    rises = tests.set_index("feature")["effect"] > 0
    assert rises.filter(like="Roseburia").tolist() == [True]  # On plant food.
    assert rises.filter(like="Bilophila").tolist() == [False]
