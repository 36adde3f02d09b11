"""A model's curves, as its table ``curves``: a row per knot, with its height in each linear predictor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.study.curves import Curves

LINEAR, CURVES = SHAPES = ("linear", "curves")


def has_curves(record: Any) -> bool:
    """Of a model or an assessment."""
    return record.settings.get("shape") == CURVES


def curve_table(curves: Curves, feature_ids: Sequence[str], endings: Sequence[str]) -> pd.DataFrame:
    heights = curves.effects.reshape(curves.shares.size, len(endings)).T
    columns = {f"effect{ending}": each for ending, each in zip(endings, heights, strict=True)}
    features = np.array(feature_ids, object)[curves.columns]
    return pd.DataFrame({"feature": features, "share": curves.shares, **columns})


def stored_curves(model: Any, flat: bool = False) -> Curves | None:
    """``flat`` is for a model whose one linear predictor has no axis."""
    if not has_curves(model):
        return None
    table = model.tables[CURVES]
    effects = table.iloc[:, 2:].to_numpy(float)
    columns = model.features.index.get_indexer(table["feature"])
    return Curves(columns, table["share"].to_numpy(float), effects[:, 0] if flat else effects)
