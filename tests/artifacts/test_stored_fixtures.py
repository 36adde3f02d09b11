"""Artifacts of format version 1, as users have them. Mend the reader if these fail, never the files."""

import json
from pathlib import Path

import pandas as pd
import pytest
import qiime2
from numpy.testing import assert_allclose
from qiime2.sdk import PluginManager

from q2_robregcc.model import Assessment, Model

FOLDER = Path(__file__).parents[1] / "fixtures" / "format-1"


def load(name):
    artifact = qiime2.Artifact.load(str(FOLDER / f"{name}.qza"))
    artifact.validate()
    return artifact


@pytest.fixture(scope="module")
def actions():
    return PluginManager().plugins["robregcc"].actions


def test_the_model_predicts_what_it_did(actions):
    counts = pd.read_csv(FOLDER / "new-table.tsv", sep="\t", index_col=0)
    metadata = qiime2.Metadata.load(str(FOLDER / "new-metadata.tsv"))
    expected = metadata.get_column("expected").to_series()
    table = qiime2.Artifact.import_data("FeatureTable[Frequency]", counts)
    (predictions,) = actions["predict"](load("model"), table, metadata)
    assert_allclose(predictions.view(pd.Series), expected, rtol=1e-12)
    assert_allclose(load("predictions").view(pd.Series), expected, rtol=1e-12)


def test_the_results_agree_and_make_a_report(actions, tmp_path):
    model, assessment = load("model"), load("assessment")
    residuals = load("residuals").view(qiime2.Metadata).to_dataframe()
    assert list(residuals["fitted"]) == list(model.view(Model).samples["fitted"])
    assert assessment.view(Assessment).covariates == ("age", "diet")
    actions["report"](model, assessment).visualization.export_data(str(tmp_path))
    assert "Genus1" in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_the_migration_names_the_family_and_the_tuning_and_loses_nothing(tmp_path):
    artifact = load("model")
    model = artifact.view(Model)
    assert (model.family, model.tuning) == ("numeric", "cross-validation")
    artifact.export_data(str(tmp_path / "old"))
    qiime2.Artifact.import_data("RobRegCCModel", model).export_data(str(tmp_path / "new"))
    for table in (tmp_path / "old").glob("*.tsv"):
        assert (tmp_path / "new" / table.name).read_bytes() == table.read_bytes()
    old, new = (json.loads((tmp_path / age / "model.json").read_bytes()) for age in ("old", "new"))
    assert (old.pop("format_version"), new["format_version"]) == (1, 2)
    assert old.pop("settings").items() <= new["settings"].items() and old.items() <= new.items()


def test_the_model_says_why_it_has_no_interval(actions, tmp_path):
    counts = pd.read_csv(FOLDER / "new-table.tsv", sep="\t", index_col=0)
    table = qiime2.Artifact.import_data("FeatureTable[Frequency]", counts)
    (predictions,) = actions["predict"](
        load("model"), table, qiime2.Metadata.load(str(FOLDER / "new-metadata.tsv"))
    )
    assert predictions.view(pd.DataFrame)[["lower", "upper"]].isna().all(axis=None)
    predictions.export_data(str(tmp_path))
    assert "Fit the model again" in (tmp_path / "notices.txt").read_text(encoding="utf-8")
