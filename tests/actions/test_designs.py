"""Designs with two levels, periods or unequal follow-up, and columns that may explain a finding."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import qiime2

from q2_robregcc.model import Assessment, Model
from q2_robregcc.notices import of_kind
from q2_robregcc.records.checks import Checks
from q2_robregcc.records.taxa import named_taxa

QUICK = {"permutations": 99, "resamples": 0}
PLANTED = {"F00", "F01", "F02", "F03"}
TRIAL = {"subject": "person", "baseline": "visit::pre"}


@pytest.fixture
def case(cases_dir, plugin, as_table):
    def run(action, name, table="table.tsv", **flags):
        counts = pd.read_csv(cases_dir / name / table, sep="\t", index_col=0).T
        metadata = qiime2.Metadata.load(str(cases_dir / name / "metadata.tsv"))
        if action != "predict":
            flags = {"outcome": "y"} | flags
        return plugin.actions[action](table=as_table(counts), metadata=metadata, **flags)

    return run


def named(results):
    return set(named_taxa(results.model.view(Model))["feature"])


def page_of(results, tmp_path):
    with zipfile.ZipFile(results.report.save(str(tmp_path / "report.qzv"))) as archive:
        (name,) = [each for each in archive.namelist() if each.endswith("/data/index.html")]
        return archive.read(name).decode()


@pytest.mark.parametrize(
    "flags",
    [{"subject": "cage"}, {"subject": "mouse"}, {"cluster": "cage"}, {"subject": "mouse", "cluster": "cage"}],
)
def test_littermates_with_no_effect_give_nothing_however_the_levels_are_named(case, flags):
    model = case("robust_classify", "littermates", "table-null.tsv", **flags).model.view(Model)
    (assessment,) = case("assess", "littermates", "table-null.tsv", **flags, **QUICK)
    assessment = assessment.view(Assessment)
    assert not (model.features[["q_value", "marginal_q_value"]] <= 0.1).any(axis=None)
    assert assessment.p_value > 0.05
    assert model.sampling.count == 12
    cages = np.arange(96) // 8
    assert (assessment.samples["fold"].groupby(cages).nunique() == 1).all()


def test_littermates_keep_a_real_effect_and_the_page_names_both_levels(case, tmp_path):
    results = case("classify", "littermates", subject="mouse", cluster="cage", **QUICK)
    assert results.assessment.view(Assessment).p_value <= 0.05
    assert named(results) & PLANTED
    assert "the same cage or mouse" in page_of(results, tmp_path)


def test_a_cage_that_was_found_is_allowed_for_as_if_it_had_been_named(case):
    def features(**more):
        flags = {"subject": "mouse", "baseline": "visit::pre"} | more
        return (
            case("robust_classify", "mice-in-cages-trial", "table-null.tsv", **flags)
            .model.view(Model)
            .features
        )

    found = features()
    pd.testing.assert_frame_equal(found, features(cluster="cage"))
    assert not (found["marginal_q_value"] <= 0.1).any()
    assert (features(ignore_columns=["cage"])["marginal_q_value"] <= 0.1).any()


def test_a_trial_in_cages_names_the_planted_taxa_alone(case):
    results = case("robust_classify", "mice-in-cages-trial", subject="mouse", baseline="visit::pre")
    assert named(results) == PLANTED


def test_taxa_that_go_with_a_run_are_shown_so_and_not_named(case, tmp_path):
    results = case("classify", "leaky-run", **QUICK)
    coefficients = results.coefficients.view(qiime2.Metadata).to_dataframe()
    assert not named(results)
    assert not coefficients["named"].any()
    assert (results.model.view(Model).comparisons["reason"] == "It goes with 'run'.").sum() >= 4
    assert "go with &#39;run&#39;, and no longer with y" in page_of(results, tmp_path)


def test_a_column_that_was_read_off_the_table_lets_the_verdict_stand(case):
    assessment = case("assess", "column-from-table", **QUICK).assessment.view(Assessment)
    (check,) = [each for each in assessment.checks if each.column == "community_type"]
    assert assessment.verdict == "predicts"
    assert str(check.gain) in of_kind(assessment.notices, "undecided-column")[0]
    ignoring = case("assess", "column-from-table", ignore_columns=["community_type"], **QUICK)
    assert not [each for each in ignoring.assessment.view(Assessment).checks if each.column]


def test_a_crossover_names_the_drugs_taxa_and_not_the_periods(case):
    results = case("robust_classify", "crossover", period="period", **TRIAL)
    assert named(results) == PLANTED
    assert not named(case("robust_classify", "crossover", "table-null.tsv", period="period", **TRIAL))
    (predictions,) = case("predict", "crossover", model=results.model)
    assert len(predictions.view(qiime2.Metadata).to_dataframe()["prediction"].dropna()) == 40


def test_a_period_without_its_own_baseline_stops(case):
    with pytest.raises(ValueError, match="'period2' of 'period' has none"):
        case("robust_classify", "crossover", subject="person", baseline="period::period1", period="period")


def test_unequal_follow_up_is_allowed_for(case):
    flags = {"subject": "person", "baseline": "years::0"}
    results = case("robust_classify", "uneven-follow-up", **flags)
    asked = case("robust_classify", "uneven-follow-up", covariates=["years"], **flags)
    pd.testing.assert_frame_equal(results.model.view(Model).features, asked.model.view(Model).features)
    assert not named(results)
    assessment = case("assess", "uneven-follow-up", **flags, **QUICK).assessment.view(Assessment)
    assert assessment.verdict == "no-evidence"


def test_follow_up_is_not_added_beside_a_covariate_that_says_the_same(run, columns):
    week = np.where(np.arange(60) % 2, 4 + 4 * (np.arange(60) // 2 % 3), 0)
    metadata = columns.assign(week=week, day=7 * week)

    def covariates(**flags):
        model = run(metadata=metadata, subject="host", baseline="week::0", **flags).model.view(Model)
        return list(model.covariate_coding.columns)

    assert covariates() == ["week"]
    assert covariates(covariates=["day"]) == ["day"]
    assert covariates(ignore_columns=["week"]) == []


@pytest.mark.parametrize(("covariate", "told"), [("weight_class", True), ("obese", True), ("soil", False)])
def test_a_covariate_that_sets_the_outcome_is_named_as_the_reason(case, covariate, told):
    (assessment,) = case("assess", "covariate-from-outcome", outcome="bmi", covariates=[covariate], **QUICK)
    assert bool(of_kind(assessment.view(Assessment).notices, "covariate-sets-outcome")) == told


def test_too_few_units_for_a_test_name_no_taxon(case, tmp_path):
    results = case("classify", "six-cages-real", subject="cage", **QUICK)
    features = results.model.view(Model).features
    assert features[["q_value", "marginal_q_value", "marginal_lower"]].isna().all(axis=None)
    assert features["marginal_effect"].notna().any()
    assert "can be named, since the study is too small for any test" in page_of(results, tmp_path)


def test_a_subject_in_two_clusters_stops(case):
    with pytest.raises(ValueError, match=r"more than one 'mouse'.*takes the larger unit"):
        case("robust_classify", "littermates", subject="cage", cluster="mouse")


def test_the_sample_check_flags_no_exchange_between_cage_mates(cases_dir, plugin, as_table, as_metadata):
    counts = pd.read_csv(cases_dir / "repeated-subjects" / "table.tsv", sep="\t", index_col=0).T
    records = pd.read_csv(cases_dir / "repeated-subjects" / "metadata.tsv", sep="\t", index_col=0)
    mice = pd.factorize(records["host_subject_id"])[0]
    first = np.unique(mice, return_index=True)[1]
    mice[first[:4]] = 1, 0, 3, 2
    metadata = as_metadata(records.assign(mouse=mice, cage=np.where(mice < 2, 0, mice)))

    def swapped(**flags):
        (checks,) = plugin.actions["check_samples"](as_table(counts), metadata, "mouse", **flags)
        return set(np.flatnonzero(checks.view(Checks).samples["problem"] == "swapped"))

    assert swapped() == set(first[:4])
    assert swapped(cluster="cage") == set(first[2:4])


def test_a_finer_measure_of_the_outcome_takes_no_taxons_name(data_dir, plugin):
    table = qiime2.Artifact.load(str(data_dir / "ecam" / "table.qza"))
    metadata = qiime2.Metadata.load(str(data_dir / "ecam" / "metadata.tsv"))
    assert "day_of_life" in metadata.columns
    results = plugin.actions["robust_cv"](table=table, metadata=metadata, outcome="month", subject="studyid")
    assert len(named(results)) > 50
