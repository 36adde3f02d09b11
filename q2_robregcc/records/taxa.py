"""Which taxa lead: one rule for the report, the terminal and the abundances that a model keeps."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from q2_robregcc.records.layouts import GOES_WITH, MARGINAL, PARTS, TESTS
from q2_robregcc.records.model import Model
from q2_robregcc.records.screening import RATE
from q2_robregcc.study.taxonomy.ranks import rank_nouns

_KEYS = ["alone", "passes", "merit", "size"]
_RANKS = {"k": "kingdom", "p": "phylum", "c": "class", "o": "order", "f": "family"}


def endings(features: pd.DataFrame) -> list[str]:
    """What follows the names of the tests' columns, for each comparison that was tested."""
    return [name.removeprefix("q_value") for name in features if name.startswith("q_value")]


def ranked(features: pd.DataFrame, ending: str = "") -> pd.DataFrame:
    """The modelled features in the order that they lead, with both tests' columns (NaN if not stored).

    First come those that pass ``alone``, then those that pass only ``beside`` the others, each by the size of
    that effect; then the rest, by their lesser p-value. Only the first are ``named``, so that one error rate
    holds, and since an effect beside the others need not go the way of the taxon's abundance. The second are
    named only in a model that could test none on its own. Those that go with another column come last.
    """
    features = features[features["modelled"]]
    tests = features.assign(
        **{name: features.get(name + ending, np.nan) for name in (*MARGINAL, *PARTS, *TESTS)}
    )
    return _in_order(tests.assign(**_standing(features, ending)))


def leading_rows(features: pd.DataFrame, ending: str) -> np.ndarray:
    """The same order, as places among all the ``features``. Every fit needs it, so it makes no frame."""
    standing = _standing(features, ending)
    order = np.lexsort([-1.0 * standing[name] for name in _KEYS[::-1]])
    return order[features["modelled"].to_numpy()[order]]


def _standing(features: pd.DataFrame, ending: str) -> dict[str, np.ndarray]:
    def column(name: str) -> np.ndarray:
        return np.broadcast_to(np.asarray(features.get(name + ending, np.nan), float), len(features))

    own = np.asarray(features.get(GOES_WITH, "") == "")
    alone = own & (column("marginal_q_value") <= RATE)
    beside = own & (column("q_value") <= RATE)
    effect = np.where(alone, column("marginal_effect"), column("debiased"))
    nearness = -np.nan_to_num(np.fmin(column("marginal_p_value"), column("p_value")), nan=1)
    nearness = np.where(own, nearness, -2)
    return {
        "alone": alone,
        "beside": beside,
        "passes": alone | beside,
        "named": alone if np.isfinite(column("marginal_effect")).any() else beside,
        "rises": effect > 0,
        "merit": np.where(alone | beside, np.abs(effect), nearness),
        "size": np.abs(features["coefficient"].to_numpy()),
    }


def _in_order(tests: pd.DataFrame) -> pd.DataFrame:
    return tests.sort_values(_KEYS, ascending=False, kind="stable")


def ranked_overall(features: pd.DataFrame) -> pd.DataFrame:
    """As ``ranked``, with each feature once, in the ``comparison`` where it leads most."""
    each = [
        ranked(features, ending).assign(comparison=ending.removeprefix(": "))
        for ending in endings(features) or [""]
    ]
    tests = _in_order(pd.concat(each))
    return tests[~tests.index.duplicated()]


def nouns(model: Model) -> tuple[str, str]:
    """The singular and the plural for what the table counts, which may not be taxa at all."""
    if model.rank is not None:
        return rank_nouns(model.rank)
    return ("taxon", "taxa") if (model.features["lineage"] != "").any() else ("feature", "features")


def named_taxa(model: Model) -> pd.DataFrame:
    return ranked_overall(with_clean_labels(model.features)).loc[lambda tests: tests["named"]]


def with_clean_labels(features: pd.DataFrame) -> pd.DataFrame:
    """Without the rank codes of IDs such as 'f__Rikenellaceae_g__', unless two would then be alike."""
    clean = features["label"].map(_clean)
    return features.assign(label=clean.where(~clean.duplicated(keep=False), features["label"]))


def _clean(label: str) -> str:
    if parts := re.fullmatch(r"([kpcof])_+([^_]+)_g_+(.*)", label):
        rest = "" if parts[3] in ("", "unclassified") else parts[3].replace("_", " ")
        return f"{parts[2]} {rest or f'({_RANKS[parts[1]]})'}"
    if parts := re.fullmatch(r"[gs]_+([A-Z][a-z]{2}.*)", label):
        return parts[1].replace("_", " ")
    return re.sub(rf"_[a-z](?= \((?:{'|'.join(_RANKS.values())})\)$)", "", label)
