"""Many outcomes through the framework."""

import numpy as np
import pandas as pd
import pytest
import qiime2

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
