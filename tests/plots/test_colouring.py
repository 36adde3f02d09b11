"""Metadata columns become a few classes that are true to the values."""

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import check_samples
from q2_robregcc.plots.frame.colouring import colourings


def classes_of(model, values):
    (colouring,), _ = colourings(model, pd.DataFrame({"column": values}, index=model.samples.index))
    return pd.Series([colouring["classes"][int(code)] for code in colouring["codes"]], model.samples.index)


def test_columns_are_aligned_by_id_and_constant_ones_dropped(model, metadata):
    (batch, age), notices = colourings(model, metadata.iloc[::-1])
    flagged = model.samples["outlier"]
    assert (batch["name"], age["name"], notices) == ("batch", "age", [])
    assert [code == "0" for code in batch["codes"]] == flagged.tolist()
    assert batch["legend"][0] == f"bad run ({flagged.sum()} of {flagged.sum()} flagged)"


def test_among_many_batches_a_small_bad_one_keeps_its_colour(model):
    batches = np.where(model.samples["outlier"], "worst", [f"run{i % 12}" for i in range(80)])
    classes = classes_of(model, batches)
    assert set(classes[model.samples["outlier"]]) == {"worst"}
    assert "6 other values" in set(classes)


def test_numbers_fall_into_fifths(model):
    assert classes_of(model, np.arange(80.0)).value_counts().to_dict() == {
        f"{start} to {start + 15}": 16 for start in range(0, 80, 16)
    }


def test_a_common_value_does_not_swallow_its_neighbours(model):
    values = [*range(-5, 0), *[0] * 68, *range(1, 6), np.nan, np.nan]
    assert classes_of(model, values).unique().tolist() == ["-5 to -1", "0", "1 to 5", "(missing)"]


def test_samples_without_metadata_are_noticed(model, metadata):
    (batch, *_), notices = colourings(model, metadata.iloc[1:])
    assert batch["classes"][int(batch["codes"][0])] == "(missing)"
    assert "lacks 1 sample (sample01)" in notices[0]


def test_metadata_of_another_study_is_refused(model, metadata):
    with pytest.raises(ValueError, match="none of the model's samples"):
        colourings(model, metadata.rename(index=str.upper))


def test_a_legend_counts_the_checks_flags_too(study, model):
    table = study.table.copy()
    sound = model.samples.index[~model.samples["outlier"]]
    table.loc[sound[1]] = table.loc[sound[0]]
    checks = check_samples(table)
    assert len(checks.flagged) > 0
    plates = pd.DataFrame({"plate": np.where(table.index.isin(sound[:5]), "A", "B")}, table.index)
    (plain,), _ = colourings(model, plates)
    (checked,), _ = colourings(model, plates, checks)
    assert plain["legend"][0] == "A (0 of 5 flagged)"
    assert checked["legend"][0] == f"A ({len(checks.flagged)} of 5 flagged)"
