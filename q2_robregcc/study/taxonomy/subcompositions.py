"""The groups of features whose coefficients sum to zero."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.study.metadata.alignment import near_matches
from q2_robregcc.study.metadata.cells import label
from q2_robregcc.study.table.tables import CheckedTable, check_pairable, index_ids, repeated
from q2_robregcc.study.wording import EXAMPLES, count, listing, quoted

ALL_FEATURES = "all"
POOLED_GROUP = "(no taxon or alone)"


class StoredLabels(list):
    """A fitted model's labels: a list in the order of its features, which also knows their IDs."""

    def __init__(self, labels: Sequence[str | None], feature_ids: Sequence[str]):
        super().__init__(labels)
        self.feature_ids = tuple(feature_ids)

    def for_table(self, table: CheckedTable) -> list[Any]:
        """A label per column: by ID, or by position if the table has no IDs."""
        if not table.has_feature_ids or len(self) != len(self.feature_ids):
            return self
        return _by_id(self.feature_ids, self, table)


def read_subcompositions(labels: Any, table: CheckedTable) -> np.ndarray | None:
    """One label, as text, per feature of the table. None leaves a feature unconstrained."""
    if labels is None:
        return None
    if isinstance(labels, StoredLabels):
        labels = labels.for_table(table)
    elif isinstance(labels, Mapping):
        labels = _by_id(tuple(map(str, labels)), list(labels.values()), table)
    elif isinstance(labels, pd.Series) and (ids := index_ids(labels.index)):
        check_pairable("subcompositions", ids, table)
        labels = _by_id(ids, labels.tolist(), table) if table.has_feature_ids else labels
    values = np.asarray(labels, dtype=object)
    if values.shape != (len(table.feature_ids),):
        got = count(len(values), "label") if values.ndim == 1 else f"a {type(labels).__name__}"
        raise ValueError(
            f"subcompositions needs one label for each of the table's {len(table.feature_ids)} features, "
            f"but got {got}. Use None as the label of an unconstrained feature."
        )
    codes, distinct = pd.factorize(values)
    return np.array([*map(label, distinct), None], dtype=object)[codes]


def _by_id(ids: Sequence[str], labels: Sequence[Any], table: CheckedTable) -> list[Any]:
    if twice := repeated(ids):
        raise ValueError(f"subcompositions repeats feature IDs: {quoted(twice, EXAMPLES)}. Give each once.")
    known = dict(zip(ids, labels, strict=True))
    if lacking := [feature for feature in table.feature_ids if feature not in known]:
        raise ValueError(
            f"subcompositions has no label for {count(len(lacking), 'feature')} of the table: "
            f"{quoted(lacking, EXAMPLES)}. Give each a group, or None to leave it unconstrained. "
            f"{near_matches(lacking, ids)}".rstrip()
        )
    return [known[feature] for feature in table.feature_ids]


def code_groups(
    labels: np.ndarray | None, columns: np.ndarray, feature_ids: Sequence[str]
) -> tuple[np.ndarray, tuple[str, ...], list[Notice]]:
    """Codes (−1 = unconstrained) for the modelled features, the groups' names, and notices."""
    if labels is None:
        return np.zeros(len(columns), dtype=np.int64), (ALL_FEATURES,), []
    groups = labels[columns].tolist()
    lone = {group for group, size in Counter(groups).items() if size == 1} - {None, POOLED_GROUP}
    notices = []
    if lone:
        named = [
            f"{feature_ids[j]} ({group})" for j, group in zip(columns, groups, strict=True) if group in lone
        ]
        notices.append(
            Notice(
                "lone-features",
                f"A feature alone in its group could only have a coefficient of zero, so the group "
                f"{POOLED_GROUP!r} takes {count(len(named), 'such feature')}: {listing(named)}.",
            )
        )
        groups = [POOLED_GROUP if group in lone else group for group in groups]
    if groups.count(POOLED_GROUP) == 1:
        feature = feature_ids[columns[groups.index(POOLED_GROUP)]]
        notices.append(
            Notice(
                "lone-features",
                f"{feature} is the only feature in the group {POOLED_GROUP!r}, so its coefficient is zero.",
            )
        )
    # Sorted, so that the codes don't depend on the order of the features.
    names = tuple(sorted(set(groups) - {None}))
    codes = {name: code for code, name in enumerate(names)}
    return np.array([codes.get(group, -1) for group in groups], dtype=np.int64), names, notices
