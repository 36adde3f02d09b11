"""Blanks show the taxa of reagents, and never those that only leaked into them."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.bad_samples import with_reagents
from benchmarks.checks import sound_study
from q2_robregcc import check_samples

pytestmark = pytest.mark.filterwarnings("ignore::q2_robregcc.StudyWarning")

TABLE = sound_study(0, subjects=40, visits=1, taxa=200)[0]
KIT = {f"T{column}" for column in range(200, 210)}


def reagents(table, blanks):
    return set(check_samples(table, blanks=blanks).reagents["feature"])


@pytest.mark.parametrize("odds", [0.02, 1.0], ids=["a trace", "half of the poor samples"])
def test_a_kits_taxa_are_found_in_counts_and_in_proportions(odds):
    table, blanks = with_reagents(TABLE, 3, odds, 0.1, 0)
    assert reagents(table, blanks) == KIT
    assert reagents(table.div(table.sum(axis=1), axis=0)[::-1], blanks) == KIT


def test_a_real_taxon_that_fills_one_blank_stays():
    table, blanks = with_reagents(TABLE, 4, 0.05, 0.1, 0)
    table.loc["B0", (TABLE > 0).sum().idxmax()] = 20 * table.loc["B0"].sum()
    assert reagents(table, blanks) <= KIT


def test_blanks_of_leaks_alone_show_no_reagent():
    random, pooled = np.random.default_rng(0), TABLE.div(TABLE.sum(axis=1), axis=0).mean()
    leaks = pd.DataFrame(random.multinomial(300, pooled, 6), list("abcdef"), TABLE.columns)
    table = pd.concat([TABLE, leaks])
    assert not reagents(table, table.index.isin(leaks.index))


def test_a_blank_is_neither_a_source_nor_flagged():
    table = TABLE.copy()
    table.loc["blank"] = table.loc["S1"]
    table.loc["S0"] += table.loc["S1"] // 10
    table = table.drop("S1")
    assert check_samples(table).flagged["source"].to_dict() == {"S0": "blank"}
    result = check_samples(table, blanks=table.index == "blank")
    assert (
        result.flagged.empty and list(result.blanks) == ["blank"] and not result.samples["checked"]["blank"]
    )


def test_empty_blanks_show_nothing():
    table = TABLE.reindex([*TABLE.index, "a", "b"], fill_value=0)
    result = check_samples(table, blanks=table.sum(axis=1) == 0)
    assert result.reagents.empty and not result.notices


def test_blanks_must_be_true_or_false():
    with pytest.raises(ValueError, match=r"True or False .* 'no'"):
        check_samples(TABLE, blanks=["no"] * 40)
