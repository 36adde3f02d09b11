import numpy as np
import pandas as pd
import pytest
import qiime2
from numpy.testing import assert_allclose

from q2_robregcc.model import Model
from q2_robregcc.study.prediction.applying import Prediction


@pytest.fixture
def predict(plugin, as_table, as_metadata):
    def predict(model, table, metadata=None, kind="Frequency"):
        metadata = None if metadata is None else as_metadata(metadata)
        return plugin.actions["predict"](model, as_table(table, kind), metadata).predictions

    return predict


def fitted(model):
    return model.view(Model).samples["fitted"]


def test_a_saved_model_predicts_the_same(run, predict, counts, columns, tmp_path):
    model = qiime2.Artifact.load(run(covariates=["age", "diet"]).model.save(str(tmp_path / "model")))
    new = counts.assign(novel=900.0).iloc[::-1, ::-1]
    values = predict(model, new, columns.drop(columns="outcome")).view(pd.Series)
    assert_allclose(values[counts.index], fitted(model), atol=1e-10)
    assert_allclose(predict(model, new[:1], columns).view(pd.Series), values[:1], atol=1e-12)


def test_features_numbered_from_zero_are_still_matched_by_id(run, predict, counts):
    counts.columns = list(map(str, range(26)))
    model = run().model
    new = counts.rename(columns={"25": "26"}).iloc[:, ::-1]
    assert_allclose(*(predict(model, table).view(pd.Series) for table in (new, counts.assign(**{"25": 0}))))


def test_renumbered_features_stop_both_actions_unless_vouched_for(plugin, as_table, as_metadata, cases_dir):
    def read(name):
        return pd.read_csv(cases_dir / "renumbered-asvs" / f"{name}.tsv", sep="\t", index_col=0)

    fit = plugin.actions["robust_cv"]
    model = fit(as_table(read("table").T), as_metadata(read("metadata")), "y").model
    given = (model, as_table(read("table-new").T), as_metadata(read("metadata-new")))
    for action in (plugin.actions["predict"], plugin.actions["validate"]):
        with pytest.raises(ValueError, match="--p-same-ids"):
            action(*given)
        action(*given, same_ids=True)[0].validate()


def test_log_outcome_is_undone(run, predict, counts, columns):
    model = run(metadata=columns.assign(outcome=np.exp(columns["outcome"] / 10)), log_outcome=True).model
    assert_allclose(model.view(Model).samples["observed"], columns["outcome"] / 10, atol=1e-9)
    assert_allclose(predict(model, counts).view(pd.Series), np.exp(fitted(model)))


def test_missing_features_and_empty_samples(run, predict, counts):
    model = run().model
    weights = model.view(Model).features["coefficient"].abs().sort_values()
    lightest = weights[weights > 0].index[0]
    counts.iloc[0] = 0
    result = predict(model, counts.drop(columns=lightest)).view(Prediction)
    assert_allclose(result.values, predict(model, counts.assign(**{lightest: 0})).view(pd.Series))
    assert list(np.flatnonzero(np.isnan(result.values))) == [0]
    assert lightest in result.notices[0]
    with pytest.raises(ValueError, match="% of the model's weight"):
        predict(model, counts.drop(columns=weights.index[-5:]))
    with pytest.raises(ValueError, match="No sample can be predicted"):
        predict(model, counts[:1])


def test_counts_against_proportions(run, predict, counts, as_table):
    proportions = counts.div(counts.sum(axis=1), axis=0)
    relative = run(table=as_table(proportions, "RelativeFrequency")).model
    assert_allclose(predict(relative, counts).view(pd.Series), fitted(relative), atol=1e-9)
    model = run().model
    assert_allclose(
        predict(model, proportions, kind="RelativeFrequency").view(pd.Series), fitted(model), atol=1e-9
    )
    with pytest.raises(ValueError, match="pseudocount is in reads"):
        predict(run(pseudocount=0.5).model, proportions, kind="RelativeFrequency")


def test_covariates_must_be_there_and_known(run, predict, counts, columns):
    model = run(covariates=["diet"]).model
    for metadata, reason in (
        (None, "--m-metadata-file"),
        (columns.drop(columns="diet"), "no column 'diet'"),
        (columns.replace("keto", "paleo"), "never saw.*'paleo'"),
    ):
        with pytest.raises(ValueError, match=reason):
            predict(model, counts, metadata)


def test_a_saved_model_knows_its_covariates_range(run, predict, counts, columns):
    months = columns.assign(age=columns["age"] * 12)
    model = run(covariates=["age"]).model
    with pytest.raises(
        ValueError, match=f"'age' ran from {columns['age'].min():g} to {columns['age'].max():g}"
    ):
        predict(model, counts, months)
