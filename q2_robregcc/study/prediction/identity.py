"""Do a new table's feature IDs mean what they meant in training? Its taxonomy can tell.

IDs such as ASV1, ASV2, … are dealt anew in each sequencing run. But databases also spell, rename and split
taxa, so two names count as different only if each taxonomy uses both of them at that rank.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from q2_robregcc.study.prediction.missing import NewTable
from q2_robregcc.study.table.tables import CheckedTable, position_ids
from q2_robregcc.study.taxonomy.features import read_lineages
from q2_robregcc.study.taxonomy.lineages import RANKS, parse_lineage
from q2_robregcc.study.wording import EXAMPLES, Routine, count, listing

# Deepest first. Nearly all features share a kingdom, and classifiers often disagree on species.
_DEPTHS = range(RANKS.index("genus"), 0, -1)
_GTDB_SUFFIX = re.compile(r"(_[A-Z]{1,2})?(_\d{3,})?$")
_FEWEST, _SHARE = 3, 1 / 3  # of the features that can be compared: more than reclassifying them would move


def check_identity(
    table: CheckedTable, new: NewTable, taxonomy: Any, trained: Sequence[str], weights: np.ndarray
) -> str:
    """Stop if the taxonomy contradicts the ``trained`` lineages. Otherwise, a sentence on what was found."""
    if not any(trained):
        return Routine("The model has no lineages to compare with it.")
    if not table.has_feature_ids:  # Its columns are the model's.
        named = tuple(new.feature_ids) != position_ids(table.width)
        table = replace(table, feature_ids=tuple(new.feature_ids), has_feature_ids=named)
    try:
        given = read_lineages(taxonomy, table)[0]
    except ValueError as error:
        return f"Nor could it confirm that the IDs mean what they did in training. {error}"

    names = {text: _plain_names(text) for text in {*trained, *given}}
    common = [
        ({names[text][depth] for text in set(trained)} & {names[text][depth] for text in set(given)}) - {""}
        for depth in range(len(RANKS))
    ]
    source = np.arange(table.width) if new.source is None else new.source
    compared, changed = 0, {}
    for column in np.argsort(-weights, kind="stable").tolist():
        if source[column] < 0:
            continue
        before, now = trained[column], given[source[column]]
        depth = next((d for d in _DEPTHS if {names[before][d], names[now][d]} <= common[d]), None)
        if depth is None:
            continue
        compared += 1
        if names[before][depth] != names[now][depth]:
            was, became = parse_lineage(before)[depth], parse_lineage(now)[depth]
            changed[column] = f"{new.feature_ids[column]} was {was} and is now {became}"

    if len(changed) >= _FEWEST and len(changed) > _SHARE * compared:
        raise ValueError(
            f"By the taxonomy, {len(changed):,} of the {compared:,} feature IDs that can be compared mean "
            f"other taxa than in training: {listing(changed.values(), EXAMPLES)}. The model matches features "
            "by ID, and IDs such as ASV1 are numbered anew in each run. To predict across runs, fit with a "
            "--p-rank such as genus (rank=). If the IDs truly are the same features, leave the taxonomy out."
        )
    if used := [example for column, example in changed.items() if weights[column] > 0]:
        return (
            f"It gives another taxon to {count(len(used), 'feature')} that the model relies on: "
            f"{listing(used, EXAMPLES)}. Check that the IDs mean the same in both tables."
        )
    if not compared:
        return (
            "It shares no names with the model's lineages. Check that the IDs mean the same in both tables."
        )
    return Routine(
        f"It agrees with the model's lineages for {compared - len(changed):,} of the "
        f"{count(compared, 'feature')} that can be compared."
    )


def _plain_names(lineage: str) -> list[str]:
    """'[Ruminococcus]', 'Ruminococcus_B' and 'ruminococcus' are one name."""
    return [re.sub(r"[\W_]", "", _GTDB_SUFFIX.sub("", name)).casefold() for name in parse_lineage(lineage)]
