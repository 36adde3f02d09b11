"""Ranks, tables that need reducing, and where notices appear, through the framework."""

import importlib.util
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import qiime2
from numpy.testing import assert_allclose

from q2_robregcc.model import Model
from q2_robregcc.study.taxonomy.ranks import described

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
QUICK = {"permutations": 0, "resamples": 2, "outer_folds": 2, "folds": 3}


def predicted(result):
    return result.predictions.view(qiime2.Metadata).to_dataframe()["prediction"]


@pytest.fixture
def lineages(counts):
    return pd.Series([f"k__B; p__P{j // 13}; f__F{j // 4}; g__G{j}" for j in range(26)], counts.columns)


@pytest.fixture
def variants(counts, lineages):
    """Each genus's reads split between two features, whose IDs depend on the run."""

    def split(run):
        first = np.random.default_rng(run).binomial(counts.astype(int), np.arange(60)[:, None] % 2 * 0.9)
        ids = [f"{run}-{j}" for j in range(52)]
        return pd.DataFrame(np.hstack([first, counts - first]), counts.index, ids), pd.Series(
            [*lineages] * 2, ids
        )

    return split


def test_a_model_of_genera_predicts_another_run(plugin, run, variants, as_table, as_taxonomy, tmp_path):
    (table, taxonomy), (new, new_taxonomy) = variants(1), variants(2)
    results = run("regress", table=table, taxonomy=as_taxonomy(taxonomy), rank="genus", **QUICK)
    model = qiime2.Artifact.load(results.model.save(str(tmp_path / "model")))
    assert "k__B;p__P0;f__F0;g__G0" in results.coefficients.view(pd.DataFrame).index
    predict, new = plugin.actions["predict"], as_table(new)
    fitted = model.view(Model).samples["fitted"]
    assert_allclose(predicted(predict(model, new, taxonomy=as_taxonomy(new_taxonomy))), fitted)
    with pytest.raises(ValueError, match=r"fitted on genera.*--i-taxonomy"):
        predict(model, new)

    results.report.export_data(str(tmp_path / "report"))
    page = (tmp_path / "report" / "index.html").read_text(encoding="utf-8")
    assert "26 genera modelled" in page and "summed within each genus" in page


def test_auto_is_reported_with_the_choice_of_each_fold(run, variants, as_taxonomy, tmp_path):
    table, taxonomy = variants(1)
    results = run(
        "regress", table=table, taxonomy=as_taxonomy(taxonomy), rank="auto", constraint_rank="phylum", **QUICK
    )
    results.report.export_data(str(tmp_path / "report"))
    page = (tmp_path / "report" / "index.html").read_text(encoding="utf-8")
    assert f"cross-validation chose {described(results.model.view(Model).rank)}" in page
    assert "chosen afresh in each fold" in page


def test_metadata_in_the_table_is_found_outside_the_model_too(fit_model, counts, columns):
    table = counts.assign(age=columns["age"])
    assert_allclose(fit_model(table=table).features["coefficient"], [*fit_model().features["coefficient"], 0])
    assert fit_model(table=table, keep_table=True).features.loc["age", "modelled"]


def test_a_model_of_the_first_format_notices_a_renamed_feature(plugin, as_table):
    model = qiime2.Artifact.load(str(FORMAT_1 / "model.qza"))
    table = pd.read_csv(FORMAT_1 / "new-table.tsv", sep="\t", index_col=0)
    metadata = qiime2.Metadata.load(str(FORMAT_1 / "new-metadata.tsv"))
    weights = model.view(Model).features["coefficient"].abs()

    def predict(table, **choice):
        return predicted(plugin.actions["predict"](model, as_table(table), metadata, **choice))

    renamed, whole = table.rename(columns={weights.idxmax(): "other"}), predict(table)
    for choice in ("auto", "typical"):
        with pytest.raises(ValueError, match=f"'{weights.idxmax()}'.*fit it again"):
            predict(renamed, missing_features=choice)
    zeroed = table.assign(**{weights.idxmax(): 0})
    assert_allclose(predict(renamed, missing_features="absent"), predict(zeroed))
    assert_allclose(predict(table.drop(columns=weights.idxmin())), whole)


def test_the_pipeline_says_each_notice_once(run, columns, capsys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run("regress", metadata=columns[2:], covariates=["diet"], **QUICK)
    shown = " ".join(str(each.message) for each in caught if each.category.__name__ == "RachisWarning")
    said = shown + capsys.readouterr().out
    assert said.count("Left out 2 samples") == said.count("is categorical") == 1
    assert ("Left out 2 samples" in shown) == hasattr(qiime2.core.exceptions, "RachisWarning")
    assert "is categorical" not in shown


@pytest.mark.cli
@pytest.mark.skipif(importlib.util.find_spec("q2cli") is None, reason="q2cli is not installed")
def test_the_command_line_shows_unusual_notices_without_verbose(counts, columns, as_table, tmp_path):
    columns[2:].to_csv(tmp_path / "metadata.tsv", sep="\t")
    flags = "--p-outcome outcome --p-covariates diet --p-permutations 0 --p-resamples 0 --p-outer-folds 2"
    files = ["--i-table", as_table(counts).save(str(tmp_path / "table")), "--m-metadata-file", "metadata.tsv"]
    done = subprocess.run(
        [sys.executable, "-m", "q2cli", "robregcc", "regress", *files, *flags.split(), "--output-dir", "out"],
        env={**os.environ, "XDG_CONFIG_HOME": str(tmp_path)},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Notice: Left out 2 samples") == 1
    assert "is categorical" not in done.stdout + done.stderr
