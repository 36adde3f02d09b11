"""Many outcomes through the framework."""

import numpy as np
import pandas as pd
import pytest
import qiime2
import qiime2.plugin

from q2_robregcc.screening import Screening


def test_a_table_of_outcomes_and_the_same_columns_agree(
    plugin, counts, columns, as_table, as_metadata, tmp_path
):
    ratio = counts["feature01"] / counts["feature02"] * np.random.default_rng(0).lognormal(0, 0.3, 60)
    outcomes = columns[["age"]].assign(outcome=ratio)
    screen, table = plugin.actions["screen"], as_table(counts)
    (stored,) = screen(table, as_table(outcomes))
    (named,) = screen(table, metadata=as_metadata(outcomes), outcome_columns=list(outcomes))
    stored = qiime2.Artifact.load(stored.save(str(tmp_path / "screening")))
    stored.validate()
    result = stored.view(Screening)
    pd.testing.assert_frame_equal(result.outcomes, named.view(Screening).outcomes)
    assert result.outcomes["verdict"].to_dict() == {"outcome": "predicts", "age": "no-evidence"}
    assert result.outcomes.loc["outcome", "transform"] == "log"


def test_the_outcomes_come_in_one_way(plugin, counts, as_table):
    with pytest.raises(ValueError, match="in one way"):
        plugin.actions["screen"](as_table(counts))
    with pytest.raises(ValueError, match="no --m-metadata-file"):
        plugin.actions["screen"](as_table(counts), outcome_columns=["age"])


@pytest.mark.skipif(not hasattr(qiime2.plugin, "Threads"), reason="this framework has no type for threads")
def test_all_cores_can_be_asked_for(plugin, counts, columns, as_table, as_metadata, fit_model):
    (result,) = plugin.actions["screen"](
        as_table(counts), metadata=as_metadata(columns), outcome_columns=["age"], n_jobs="auto"
    )
    assert result.view(Screening).outcomes.loc["age", "samples"] == 60
    pd.testing.assert_frame_equal(fit_model(n_jobs="auto").features, fit_model().features)


def test_the_stored_result_names_its_subcompositions(plugin, counts, columns, as_table, tmp_path):
    ids = pd.Index(counts.columns, name="feature-id")
    guilds = qiime2.CategoricalMetadataColumn(pd.Series(np.resize(["a", "b"], len(ids)), ids, name="guild"))
    (result,) = plugin.actions["screen"](as_table(counts), as_table(columns[["age"]]), subcompositions=guilds)
    stored = qiime2.Artifact.load(result.save(str(tmp_path / "screening")))
    plugin.actions["screen_report"](stored).visualization.export_data(str(tmp_path / "page"))
    page = (tmp_path / "page" / "index.html").read_text(encoding="utf-8")
    assert "within each of 2 subcompositions by guild." in page


def test_a_mismatch_names_the_file_that_has_it(plugin, counts, columns, as_table, as_metadata):
    def notices(**given):
        return " ".join(plugin.actions["screen"](as_table(counts), **given)[0].view(Screening).notices)

    ages = columns[["age"]]
    renamed = ages.rename(index={sample: sample.upper() for sample in ages.index[:3]})
    said = notices(outcomes=as_table(renamed))
    assert "metadata" not in said and "upper and lower case" in said
    assert "outcomes table lacks 3 samples" in said and "3 samples of the outcomes table not found" in said
    said = notices(metadata=as_metadata(renamed), outcome_columns=["age"])
    assert "no row in the metadata" in said and "outcomes table" not in said
    other = as_metadata(renamed.assign(other=np.random.default_rng(0).random(60)))
    said = notices(outcomes=as_table(ages), metadata=other, covariates=["other"])
    assert "no row in the metadata" in said and "outcomes table" not in said
    with pytest.raises(ValueError, match=r"outcomes table share no sample ID.*same study"):
        notices(outcomes=as_table(ages.set_axis([f"x{row}x" for row in range(60)])))
    with pytest.raises(ValueError, match="outcomes table seems to be transposed"):
        notices(outcomes=as_table(ages.T))
