"""The cases whose fault lay in the design or in the checks of it, each with its right verdict."""

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import RobustLogContrastClassifier, RobustLogContrastCV, assess, screen
from q2_robregcc.records.summaries import cautions, headline

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

MODEL = RobustLogContrastClassifier(folds=5, mixing=0.1)


def read(folder, form=""):
    table, metadata = (
        pd.read_csv(folder / f"{name}{form}.tsv", sep="\t", index_col=0) for name in ("table", "metadata")
    )
    return table.T, metadata


def verdict_on(table, metadata, permutations=0, model=MODEL, **given):
    return assess(
        model, table, metadata["y"], metadata=metadata, permutations=permutations, resamples=0, **given
    )


def test_body_sites_predict_beside_a_column_that_renames_them(data_dir):
    table, metadata = read(data_dir / "body-sites")
    metadata = metadata.assign(y=metadata["original_env_package"]).groupby("y").head(25)
    table = table.loc[metadata.index]
    table = table[(table > 0).sum().nlargest(30).index]
    result = verdict_on(table, metadata.assign(site=metadata["y"].str[6:]), 19, outer_folds=2)
    assert result.verdict == "predicts"
    assert "'site'" in cautions(result)[0] and "env_package" not in cautions(result)[0]


def test_ordered_grades_are_no_subjects(cases_dir):
    result = verdict_on(*read(cases_dir / "ordered-confounded"), 19, outer_folds=3)
    assert result.verdict == "predicts" and not cautions(result)


def test_a_class_that_is_a_run_gets_a_warning_that_names_it(cases_dir):
    table, metadata = read(cases_dir / "class-is-batch")
    (caution,) = cautions(result := verdict_on(table, metadata))
    assert "'sequencing_run'" in caution and "cannot be told apart" in caution and caution in result.notices
    with pytest.raises(ValueError, match=r"sequencing_run.*cannot be told apart"):
        MODEL.fit(table, metadata["y"], metadata[["sequencing_run"]])


@pytest.mark.parametrize(
    ("name", "form", "column"), [("class-is-batch", "-cohorts", "cohort"), ("four-cages", "", "cage")]
)
def test_a_few_groups_confound(cases_dir, name, form, column):
    result = verdict_on(*read(cases_dir / name, form))
    assert result.verdict == "confounded" and headline(result).endswith(f"the same {column}.")


def test_six_cages_are_too_few_to_test(cases_dir):
    table, metadata = read(cases_dir / "six-cages-real")
    result = verdict_on(table, metadata, 99, groups=metadata["cage"])
    assert result.verdict == "untested" and "too small to test" in headline(result)
    # 3 against 3 can be dealt in 10 ways that differ, and 4 against 4 in 35.
    assert "only 6 groups of 'cage'" in cautions(result)[0] and "It takes 8" in cautions(result)[0]
    outcomes = pd.DataFrame({"dose": (metadata["y"] == "control") * 10.0})
    assert "It takes 8" in screen(table, outcomes, groups=metadata["cage"]).outcomes["reason"].iloc[0]


@pytest.mark.parametrize("cohorts", [2, 3])
def test_default_folds_give_way_to_a_few_cohorts(cases_dir, cohorts):
    table, metadata = read(cases_dir / "three-cohorts")
    metadata = metadata[metadata["cohort"].isin(metadata["cohort"].unique()[-cohorts:])]
    model = RobustLogContrastClassifier(mixing=0.1)
    result = assess(model, table, metadata["y"], groups=metadata["cohort"], permutations=0, resamples=2)
    assert result.samples["fold"].nunique() == cohorts and len(result.cohorts) == cohorts


@pytest.mark.parametrize("form", ["", "-null"])
def test_a_model_worse_than_knowing_nothing_never_predicts(cases_dir, form):
    table, metadata = read(cases_dir / "pair-covariate", form)
    model = RobustLogContrastClassifier(folds=3, mixing=0.1)
    result = verdict_on(table, metadata, model=model, covariates=metadata[["pair"]], outer_folds=4)
    assert result.error > 0.25 and result.verdict == "no-evidence"
    assert "'pair'" in cautions(result)[0] and "matched pairs" in cautions(result)[0]


@pytest.mark.parametrize("form", ["", "-null"])
def test_within_the_pairs_only_a_real_effect_predicts(cases_dir, form):
    table, metadata = read(cases_dir / "pair-covariate", form)
    model = RobustLogContrastClassifier(folds=5, within=True)
    result = verdict_on(table, metadata, 19, model, groups=metadata["pair"], outer_folds=3)
    assert (result.verdict == "predicts") == (not form)
    named = table.columns[model.fit(table, metadata["y"], groups=metadata["pair"]).marginal_qvalues_ <= 0.1]
    assert list(named) == ([] if form else ["F00", "F01", "F02", "F03"])


def test_a_run_coded_like_the_classes_is_still_examined():
    table, metadata = batched(0, 2)
    metadata["y"] = metadata["run"] ^ (np.arange(90) < 8)
    assert any("'run'" in each for each in cautions(verdict_on(table, metadata)))


def test_a_column_that_restates_the_outcome_draws_a_warning_unless_its_name_says_so():
    table, metadata = batched(2)
    halves = metadata["y"] > 0
    said = cautions(
        verdict_on(table, metadata[["y"]].assign(y_binned=halves, plate=~halves), model=RobustLogContrastCV())
    )
    assert "'plate'" in said[0] and "y_binned" not in said[0]


def test_subtypes_do_not_confound_beside_a_covariate():
    random, subtype = np.random.default_rng(0), np.arange(120) % 3
    logs = random.standard_normal((120, 20)) + 0.7 * random.standard_normal((3, 20))[subtype]
    metadata = pd.DataFrame({"y": subtype > 0, "subtype": subtype})
    ages = pd.DataFrame({"age": random.normal(subtype > 0, 0.7)})
    assert verdict_on(np.exp(logs), metadata, covariates=ages).verdict == "untested"


def batched(signal, batches=3):
    random, run = np.random.default_rng(batches), np.arange(90) % batches
    logs = random.standard_normal((90, 30)) + random.standard_normal((batches, 30))[run]
    outcome = (
        signal * (logs[:, 0] - logs[:, 1])
        + np.linspace(-1, 1, batches)[run]
        + 0.6 * random.standard_normal(90)
    )
    return np.exp(logs), pd.DataFrame({"y": outcome, "run": run})


@pytest.mark.parametrize("batches", [2, 5])
def test_batches_confound_a_number_unless_it_has_a_signal_too(batches):
    for signal, verdict in ((0, "confounded"), (0.7, "untested")):
        result = verdict_on(*batched(signal, batches), model=RobustLogContrastCV())
        assert result.verdict == verdict and result.checks[0].column == "run"


def test_a_screen_sees_the_batches():
    (table, confounded), (_, sound) = batched(0), batched(0.7)
    outcomes = pd.DataFrame({"confounded": confounded["y"], "sound": sound["y"]})
    result = screen(table, outcomes, metadata=sound[["run"]], verbose=False)
    assert list(result.outcomes["verdict"]) == ["confounded", "predicts"]


def test_the_outcome_in_bins_confounds_nothing():
    table, metadata = batched(2)
    metadata = metadata[["y"]].assign(
        high=metadata["y"] > 0, quartile=pd.qcut(metadata["y"], 4, labels=False)
    )
    result = verdict_on(table, metadata, model=RobustLogContrastCV())
    assert result.verdict == "untested" and {check.kind for check in result.checks} == {"inseparable"}
