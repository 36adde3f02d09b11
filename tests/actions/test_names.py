"""Names that BIOM, Metadata or SQLite trip over, and notices that must not be lost."""

import importlib.util

import numpy as np
import pandas as pd
import pytest
import qiime2

from q2_robregcc.actions.notices import announce
from q2_robregcc.screening import Screening


def test_any_name_of_an_outcome_or_a_feature_is_read_and_viewed(plugin, counts, as_table):
    names = ["α-tocophérol", "#12 unknown", "id", "sample-id", "Citrate ", "Citrate", "'id'"]
    outcomes = pd.DataFrame(np.random.default_rng(0).random((60, 7)), counts.index, names)
    table = as_table(counts.iloc[:, :5].add_prefix("β-"))
    (result,) = plugin.actions["screen"](table, as_table(outcomes), permutations=19, transform="none")
    stored = result.view(Screening)
    assert np.array_equal(stored.observed[names], outcomes) and stored.features.index[0].startswith("β-")
    assert [name.strip("'") for name in result.view(qiime2.Metadata).ids] == [n.strip("'") for n in names]


def test_classes_that_differ_by_case_can_be_filtered(run, columns):
    labels = run("robust_classify", metadata=columns.assign(outcome=["AA", "Aa", "aa"] * 20), folds=3).labels
    frame, metadata = labels.view(pd.DataFrame), labels.view(qiime2.Metadata)
    assert metadata.get_ids("[outlier]='no'") == set(frame.index[frame["outlier"] == "no"])
    assert metadata.get_column("probability_aa (3)").to_series().tolist() == frame["probability_aa"].tolist()


def test_a_column_in_another_case_is_taken_if_only_one_matches(fit_model, columns, capsys, recwarn):
    model = fit_model(outcome="OUTCOME", covariates=["Diet"], reference_levels=["DIET::vegan"])
    assert model.covariate_coding.levels["diet"][0] == "vegan"
    capsys.readouterr(), recwarn.clear()
    announce(each for each in model.notices if each.weight == "warning")  # As a pipeline does.
    said = capsys.readouterr().out + " ".join(str(each.message) for each in recwarn)
    assert "no column 'OUTCOME', so 'outcome' was taken" in said and "is categorical" not in said
    with pytest.raises(ValueError, match=r"no column 'AGE'.*'age'"):
        fit_model(metadata=columns.assign(Age=1.0), covariates=["AGE"])


def test_an_error_carries_the_notices_before_it(run, columns):
    with pytest.raises(ValueError, match=r"constant.*Left out 30 samples.*'outcome' was taken"):
        run(metadata=columns.assign(outcome=[1, np.nan] * 30), outcome="Outcome")


def test_a_screen_takes_the_numeric_columns_that_have_no_other_use(
    plugin, counts, columns, as_table, as_metadata
):
    frame = columns.assign(typed=["NA", *columns["outcome"][1:] ** 2], empty=np.nan)
    (result,) = plugin.actions["screen"](
        as_table(counts), metadata=as_metadata(frame), covariates=["age"], subject="host", permutations=19
    )
    stored = result.view(Screening)
    assert stored.outcomes["samples"].to_dict() == {"outcome": 60, "typed": 59}
    assert "2 numeric columns as outcomes: outcome, typed. If some" in stored.notices[0]


@pytest.mark.skipif(not importlib.util.find_spec("q2_sample_classifier"), reason="that plugin is optional")
@pytest.mark.parametrize("classes", [None, ("ill", "well"), (0, 1)])
def test_predictions_reach_the_sample_classifiers_plots(
    plugin, run, counts, columns, as_table, as_metadata, tmp_path, classes
):
    if classes:
        columns["outcome"] = np.where(columns["outcome"] > columns["outcome"].median(), *classes)
    results = run("robust_classify" if classes else "robust_cv", metadata=columns)
    (predictions,) = plugin.actions["predict"](results.model, as_table(counts))
    truth = as_metadata(columns.iloc[1:]).get_column("outcome")
    for given in (predictions, results.labels) if classes else (predictions,):
        (plot,) = plugin.actions["confusion_matrix" if classes else "scatterplot"](given, truth)
        plot.export_data(str(tmp_path / str(given.uuid)))
        table = pd.read_csv(tmp_path / str(given.uuid) / "predictive_accuracy.tsv", sep="\t", index_col=0)
        ours = given.view(pd.DataFrame).filter(like="predict").iloc[1:, 0]
        if classes:
            expected = np.mean(ours == columns["outcome"][1:].astype(str))
            assert table.loc["Overall Accuracy", "Overall Accuracy"] == pytest.approx(expected)
        else:
            expected = np.mean((ours - columns["outcome"][1:]) ** 2)
            assert table["Mean squared error"].iloc[0] == pytest.approx(expected)
