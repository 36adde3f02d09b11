"""Which taxa are named, and in what order: the report leads with the largest, the terminal the clearest."""

from __future__ import annotations

import re
from itertools import permutations

import numpy as np
import pandas as pd

from q2_robregcc.records.comparisons import DIFFERS, EFFECT, NUMBERS, WITHIN, asking, case_first, versus
from q2_robregcc.records.layouts import MARGINAL, PARTS, TESTS
from q2_robregcc.records.model import Model
from q2_robregcc.records.screening import RATE
from q2_robregcc.study.taxonomy.ranks import rank_nouns

_RANKS = {"k": "kingdom", "p": "phylum", "c": "class", "o": "order", "f": "family"}


def own_effects(model: Model) -> pd.DataFrame:
    """By feature, the overall effects of a model with one comparison: its second class against its first."""
    rows = asking(model.comparisons, EFFECT)
    if model.class_names:
        control, case = model.class_names
        rows = case_first(rows, case, control)
        rows = rows[rows["comparison"] == versus(case, control)]
    return rows.set_index("feature")


def ranked(model: Model) -> pd.DataFrame:
    """The modelled features of one comparison as they lead, with both tests' columns (NaN if not stored).

    First come those that are named for their effect ``alone``, then those that pass only ``beside`` the
    others, each by the size of that effect; then the rest, by their lesser p-value. Those that pass but are
    not named, for a ``reason``, come last.
    """
    features = model.features[model.features["modelled"]]
    own = own_effects(model).reindex(features.index)
    tests = features.assign(
        **{name: features.get(name, np.nan) for name in (*PARTS, *TESTS)},
        **{name: own[number] for name, number in zip(MARGINAL, NUMBERS, strict=True)},
        reason=own["reason"].fillna(""),
        alone=own["named"].eq(True),
    )
    doubted = (tests["reason"] != "") & (tests["marginal_q_value"] <= RATE)
    beside = (tests["q_value"] <= RATE) & ~doubted
    passes = tests["alone"] | beside
    effect = tests["marginal_effect"].where(tests["alone"], tests["debiased"])
    nearness = -np.fmin(tests["marginal_p_value"], tests["p_value"]).fillna(1).mask(doubted, 2)
    tests = tests.assign(
        beside=beside,
        passes=passes,
        rises=effect > 0,
        merit=effect.abs().where(passes, nearness),
        size=tests["coefficient"].abs(),
    )
    return tests.sort_values(["alone", "passes", "merit", "size"], ascending=False, kind="stable")


def named_rows(model: Model, *questions: str) -> pd.DataFrame:
    """The rows of ``comparisons`` that are named, with each one's ``label``: the clearest first."""
    rows = asking(model.comparisons, *questions)
    rows = rows[rows["named"]]
    return rows.assign(label=rows["feature"].map(with_clean_labels(model.features)["label"])).sort_values(
        "p_value", kind="stable"
    )


def named_taxa(model: Model) -> pd.DataFrame:
    """Those that go with the outcome overall, each once, in the comparison where it is clearest."""
    return named_rows(model, EFFECT).drop_duplicates("feature")


def level_findings(model: Model, column: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The named rows of taxa whose effect differs between the levels of a column, and of those within one."""
    differing, within = (named_rows(model, question) for question in (DIFFERS, WITHIN))
    return differing[differing["column"] == column].drop_duplicates("feature"), within[
        within["column"] == column
    ]


def sides_of(model: Model, comparison: str) -> tuple[str, str]:
    """The two classes of a comparison, the case first. Their names may themselves hold a 'vs'."""
    return next(pair for pair in permutations(model.class_names, 2) if versus(*pair) == comparison)


def split_columns(model: Model) -> list[str]:
    """The metadata columns within whose levels the taxa were tested."""
    return list(asking(model.comparisons, WITHIN)["column"].unique())


def nouns(model: Model) -> tuple[str, str]:
    """The singular and the plural for what the table counts, which may not be taxa at all."""
    if model.rank is not None:
        return rank_nouns(model.rank)
    return ("taxon", "taxa") if (model.features["lineage"] != "").any() else ("feature", "features")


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
