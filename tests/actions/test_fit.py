import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import qiime2
from numpy.testing import assert_allclose, assert_array_equal

from q2_robregcc import RobustLogContrast, RobustLogContrastCV, assess
from q2_robregcc.estimators import StudyWarning
from q2_robregcc.model import Assessment, Model
from q2_robregcc.study.taxonomy.subcompositions import POOLED_GROUP

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.estimators.StudyWarning")


def assert_same_fit(model, twin):
    assert twin.features["coefficient"].any()
    assert_allclose(model.features["coefficient"], twin.features["coefficient"], atol=1e-7)
    assert_allclose(model.samples["fitted"], twin.samples["fitted"], atol=1e-6)
    assert_array_equal(model.samples["outlier"], twin.samples["outlier"])


def says(model, *phrases):
    return all(any(phrase in notice for notice in model.notices) for phrase in phrases)


def test_outputs_are_the_estimators_fit(run, counts, columns, simulation):
    settings = {"folds": 4, "rule": "1se", "random_state": 3, "mixing": 0.9, "pseudocount": 0.7}
    counts["rare"] = np.arange(60) == 0
    counts = counts.astype(float)
    results = run(table=counts, covariates=["age", "diet"], subject="host", **settings)
    estimator = RobustLogContrastCV(**settings).fit(
        counts, columns["outcome"], covariates=columns[["age", "diet"]], groups=columns["host"]
    )
    coefficients = results.coefficients.view(pd.DataFrame)
    assert list(coefficients) == [
        "coefficient",
        "penalized",
        "debiased",
        "lower",
        "upper",
        "p_value",
        "q_value",
        *(f"marginal_{name}" for name in ("effect", "lower", "upper", "p_value", "q_value")),
        *(f"{part}_{name}" for part in ("presence", "abundance") for name in ("effect", "lower", "upper")),
        "of_shares",
        "named",
    ]
    assert list(coefficients.index) == list(counts.columns[:-1])
    assert_allclose(coefficients["coefficient"], estimator.coef_[:-1], atol=1e-9)
    residuals = results.residuals.view(qiime2.Metadata).to_dataframe()
    assert_allclose(residuals["observed"] - residuals["fitted"], estimator.residuals_, atol=1e-9)
    assert_array_equal(residuals["outlier"] == "yes", estimator.outliers_)
    planted = residuals[simulation.truth["true_outlier"] == "yes"]
    assert (planted[["outlier", "unusual"]] == "yes").any(axis=1).all()
    model = results.model.view(Model)
    assert (model.outcome, model.subject, model.constraint) == ("outcome", "host", None)


def test_a_model_is_viewable_as_estimators(run, counts, columns):
    tuned, plain = run().model, run("robust_fit", strength=0.1).model
    fitted = tuned.view(Model).samples["fitted"]
    for kind in (RobustLogContrastCV, RobustLogContrast):
        assert_allclose(tuned.view(kind).predict(counts), fitted)
    assert plain.view(RobustLogContrast).strength == 0.1
    with pytest.raises(ValueError, match="not cross-validated"):
        plain.view(RobustLogContrastCV)
    imported = qiime2.Artifact.import_data(
        "RobRegCCModel", RobustLogContrastCV().fit(counts, columns["outcome"])
    )
    assert_allclose(imported.view(Model).samples["fitted"], fitted)


def test_the_paper_is_cited_in_provenance(run, tmp_path):
    with zipfile.ZipFile(run("robust_fit").model.save(str(tmp_path / "model"))) as archive:
        (name,) = (name for name in archive.namelist() if name.count("/") == 2 and name.endswith(".bib"))
        entries = archive.read(name).decode().split("@")
    assert any("robust_fit" in entry and "Robust regression with compositional" in entry for entry in entries)


def test_a_messy_study_gives_its_clean_twin_and_says_why(fit_model, counts, columns, capsys):
    twin = fit_model(table=counts[:-4], metadata=columns[:-4], covariates=["age", "diet"])
    last = counts.index[-4:]
    counts.loc[last[0]] = 0
    counts.loc[last[1]] = [1] + [0] * 25
    messy = columns.drop(last[2]).astype(str)
    messy["outcome"] = [
        f"{value:.4f}".replace(".", ",").replace("-", "−") for value in columns["outcome"].drop(last[2])
    ]
    messy.loc[last[3], "age"] = "Not Collected"
    messy.loc[counts.index[0], "diet"] = "VEGAN"
    messy.loc["extraction-blank"] = "control"
    messy = messy.rename(columns={"outcome": "CD4+ é-count"})[::-1]
    capsys.readouterr()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error", StudyWarning)
        model = fit_model(
            table=counts,
            metadata=messy,
            outcome="CD4+ e\u0301-count",
            covariates=["age", "diet"],
        )
    assert_same_fit(model, twin)
    assert says(model, *last, "extraction-blank", "converted the spelling", "'Not Collected'", "'VEGAN'")
    printed = "".join([*capsys.readouterr(), *(str(each.message) for each in caught)])
    assert [printed.count(notice) for notice in model.notices] == [1] * len(model.notices)


def test_ids_stay_as_typed(plugin, run, counts, columns, simulation, as_table, as_taxonomy):
    odd = ["001", "1.10", "33001E607", "NA"]
    counts.index = columns.index = [*odd, *counts.index[4:]]
    counts.columns = [*odd, *counts.columns[4:]]
    results = run(taxonomy=as_taxonomy(simulation.lineages.set_axis(counts.columns)))
    (predictions,) = plugin.actions["predict"](results.model, as_table(counts))
    for artifact in (results.coefficients, results.residuals, predictions):
        assert list(artifact.view(qiime2.Metadata).ids[:4]) == odd
    assert results.model.view(Model).features.loc["NA", "label"] == "Genus4"


def test_counts_proportions_and_percentages_agree(fit_model, counts, as_table):
    proportions = counts.div(counts.sum(axis=1), axis=0)
    model = fit_model(table=as_table(proportions, "RelativeFrequency"))
    assert_same_fit(fit_model(table=proportions * 100), model)
    assert_same_fit(fit_model(table=counts), model)


def test_rank_own_groups_and_collapsed_ids_agree(fit_model, counts, simulation, as_taxonomy, as_metadata):
    by_rank = fit_model(taxonomy=as_taxonomy(simulation.lineages[:-1]), constraint_rank="order")
    features = by_rank.features
    assert by_rank.constraint == "order"
    assert list(features["group"]) == [group or POOLED_GROUP for group in simulation.subcompositions]
    assert_allclose(features.groupby("group")["coefficient"].sum(), 0, atol=1e-8)
    assert says(by_rank, "Missing from the taxonomy: 1 feature", "3 features with no order")

    groups = as_metadata(pd.DataFrame({"guild": simulation.subcompositions}, counts.columns)[::-1])
    own = fit_model(subcompositions=groups.get_column("guild"))
    assert own.constraint == "guild"
    assert_same_fit(own, by_rank)

    collapsed = fit_model(
        table=counts.set_axis(simulation.lineages.to_numpy(), axis=1), constraint_rank="order"
    )
    assert_same_fit(collapsed, by_rank)
    assert collapsed.features["label"].iloc[0] == "Genus1"


def test_reference_level_changes_only_the_covariates_coefficients(fit_model):
    default, chosen = (
        fit_model(covariates=["diet"], reference_levels=given) for given in (None, ["diet::vegan"])
    )
    assert_same_fit(chosen, default)
    assert chosen.covariate_coefficients["diet: keto vs vegan"] == pytest.approx(
        -default.covariate_coefficients["diet: vegan vs keto"], abs=1e-6
    )


def test_a_column_declared_categorical_stays_so(fit_model, columns):
    columns["site"] = [1, 2, 3, 4] * 15
    types = pd.DataFrame({"site": "categorical"}, ["#q2:types"])
    model = fit_model(metadata=pd.concat([types, columns.astype(str)]), covariates=["site"])
    assert model.covariate_coding.levels == {"site": ("1", "2", "3", "4")}


def test_covariate_scales_do_not_matter(fit_model, columns):
    twin = fit_model(covariates=["age", "host"])
    scaled = columns.assign(age=columns["age"] * 1e9, host=columns["host"] * 1e-9)
    assert_same_fit(fit_model(metadata=scaled, covariates=["age", "host"]), twin)


def test_tied_outcomes_keep_a_scale(fit_model, columns):
    score = (columns["outcome"] - columns["outcome"].quantile(0.6)).clip(lower=0).round()
    model = fit_model(metadata=columns.assign(outcome=score))
    assert model.scale > 0
    assert np.isfinite(model.samples["fitted"]).all()
    assert model.samples["outlier"].mean() < 0.25
    assert says(model, "continuous outcome")


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"outcome": "Outcom"}, "no column 'Outcom'.*Nearest: 'outcome'"),
        ({"outcome": "diet"}, "class labels.*robregcc classify"),
        ({"covariates": ["age,diet"]}, "spaces, not commas"),
        ({"covariates": ["outcome"]}, "also among the covariates"),
        ({"covariates": ["age", "age"]}, "more than once"),
        ({"subject": "hots"}, "--p-subject.*'host'"),
        ({"constraint_rank": "order"}, "needs a taxonomy"),
        ({"folds": 61}, "folds"),
        ({"covariates": ["diet"], "reference_levels": ["vegan"]}, "column::level"),
        ({"covariates": ["diet"], "reference_levels": ["diet::paleo"]}, "'paleo'"),
        ({"covariates": ["diet"], "reference_levels": ["diet::keto", "diet::vegan"]}, "twice"),
        ({"reference_levels": ["diet::vegan"]}, "not a covariate"),
    ],
)
def test_bad_parameters(run, arguments, reason):
    with pytest.raises(ValueError, match=reason):
        run(**arguments)


def test_bad_files(run, counts, columns, as_metadata):
    groups = as_metadata(pd.DataFrame({"guild": "a"}, counts.columns)).get_column("guild")
    for arguments, reason in (
        ({"metadata": columns.rename(index=str.upper)}, "share no sample ID.*upper and lower case"),
        ({"metadata": columns.assign(outcome=4)}, "constant"),
        ({"table": np.log(counts + 0.5)}, "Negative values"),
        ({"table": counts.rename(columns={"feature01": "#1"})}, "feature IDs '#1'"),
        ({"subcompositions": groups, "constraint_rank": "order"}, "not both"),
    ):
        with pytest.raises(ValueError, match=reason):
            run(**arguments)


def test_regress_is_its_three_actions(run, counts, columns, simulation, as_taxonomy):
    effort = {"permutations": 4, "resamples": 3, "outer_folds": 3}
    taxonomy = as_taxonomy(simulation.lineages[:-1])
    study = {"taxonomy": taxonomy, "covariates": ["age"], "subject": "host", "folds": 3, "random_state": 5}
    results = run("regress", **study, **effort)
    assert_same_fit(results.model.view(Model), run(**study).model.view(Model))
    assessment = results.assessment.view(Assessment)
    estimator = RobustLogContrastCV(folds=3, random_state=5)
    expected = assess(estimator, counts, columns["outcome"], columns[["age"]], columns["host"], **effort)
    assert_allclose(assessment.predictions, expected.predictions, atol=1e-7)
    assert_array_equal(assessment.selection_frequency, expected.selection_frequency)
    assert assessment.p_value == expected.p_value
    assert says(assessment, "Missing from the taxonomy")
    assert str(results.report.type) == "Visualization"


def test_simulate_gives_a_study_with_its_truth(plugin, simulation):
    table, taxonomy, metadata = plugin.actions["simulate"](samples=60, features=26, outliers=3, shift=12.0)
    assert_array_equal(table.view(pd.DataFrame), simulation.table)
    assert list(taxonomy.view(pd.Series)) == list(simulation.lineages)
    assert metadata.view(qiime2.Metadata).to_dataframe().to_dict() == simulation.truth.to_dict()
