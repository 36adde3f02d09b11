"""A rank's IDs against those of the real `taxa collapse`."""

import importlib.util

import numpy as np
import pandas as pd
import pytest
import qiime2
from numpy.testing import assert_allclose
from qiime2.sdk import PluginManager

from q2_robregcc.model import Model

pytestmark = pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ("q2_taxa", "q2_feature_table"))),
    reason="needs q2-taxa and q2-feature-table",
)

# A lineage's pattern, what a family with no genus ends in, and the level of the genera.
DATABASES = {
    "greengenes": ("k__Bacteria; p__Firmicutes; c__Bacilli; o__Bacillales; f__{}; g__{}; s__", "; g__", 6),
    "silva": ("d__Bacteria; p__Firmicutes; c__Bacilli; o__Bacillales; f__{}; g__{}", "; g__uncultured", 6),
    "numbered": ("D_0__Bacteria;D_1__Firmicutes;D_2__Bacilli;D_3__Bacillales;D_4__{};D_5__{}", "", 6),
    "unprefixed": ("Bacteria;Firmicutes;Bacilli;Bacillales;{};{};", ";", 6),
    "kingdom": ("Bacteria;Bacillati;Bacillota;Bacilli;Bacillales;{};{}", "", 7),
}


@pytest.mark.parametrize("database", DATABASES)
@pytest.mark.parametrize(("rank", "above"), [("genus", 0), ("family", 1)])
def test_ids_are_those_of_taxa_collapse(plugin, run, counts, as_table, as_taxonomy, database, rank, above):
    pattern, no_genus, level = DATABASES[database]
    families = [f"{letter}aceae" for letter in ("Ab", "Ac", "Ad", "Ae", "Af", "Ag")]
    lineages = [pattern.format(families[j // 4], f"G{j // 2}") for j in range(23)]
    lineages.append(pattern.format(families[0], "").partition("aceae")[0] + "aceae" + no_genus)
    lineages += [pattern.partition(";")[0], "Unassigned"]
    table, taxonomy = as_table(counts), as_taxonomy(pd.Series(lineages, counts.columns))
    plugins = PluginManager().plugins
    (collapsed,) = plugins["taxa"].actions["collapse"](table, taxonomy, level - above)
    results = run(table=table, taxonomy=taxonomy, rank=rank, min_prevalence=0.0)
    model = results.model.view(Model)
    assert set(model.features.index) == set(collapsed.view(pd.DataFrame).columns)

    coefficients = results.coefficients.view(qiime2.Metadata)
    (kept,) = plugins["feature-table"].actions["filter_features"](collapsed, metadata=coefficients)
    assert set(kept.view(pd.DataFrame).columns) == set(coefficients.ids)
    for new in ({"table": table, "taxonomy": taxonomy}, {"table": collapsed}):
        predictions = plugin.actions["predict"](results.model, **new).predictions.view(pd.DataFrame)
        assert_allclose(predictions["prediction"][counts.index], model.samples["fitted"])
    assert np.any(model.features["coefficient"])
