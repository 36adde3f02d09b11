"""Features → the taxa that hold them.

A taxon's ID is its lineage in one spelling, whatever the database's, so that two sequencing runs agree on it:
'k__Bacteria;p__Firmicutes;c__Bacilli'. Features with no name at a rank stay under their nearest named
ancestor, whose ID then ends in empty ranks: 'k__Bacteria;p__Firmicutes;c__'.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from q2_robregcc.study.table.tables import Matrix
from q2_robregcc.study.taxonomy.features import numbered
from q2_robregcc.study.taxonomy.lineages import RANKS, Lineage, deepest_name, parse_lineages

UNASSIGNED = "Unassigned"


@dataclass(frozen=True, eq=False)
class Taxa:
    """Sums of a table's features.

    members
        Features × taxa, sparse: 1 where the feature belongs to the taxon.
    finest
        Which taxa together hold each feature once. All of them, unless they are of several ranks.
    """

    ids: tuple[str, ...]
    members: sparse.csr_matrix
    finest: np.ndarray

    def add_up(self, table: Matrix) -> Matrix:
        """Samples × taxa, as sparse or as dense as the table."""
        summed = table @ self.members
        if sparse.issparse(summed):
            summed.sort_indices()
            return summed
        return np.ascontiguousarray(summed)


def taxon_id(lineage: Lineage, rank: str) -> str:
    names = lineage[: RANKS.index(rank) + 1]
    if not any(names):
        return UNASSIGNED
    return ";".join(f"{level[0]}__{name}" for level, name in zip(RANKS, names, strict=False))


def rank_of(taxon: str) -> str:
    return RANKS[taxon.count(";")]


def is_named(taxon: str) -> bool:
    """False for what is left of an ancestor."""
    return taxon != UNASSIGNED and not taxon.endswith("__")


def taxon_name(taxon: str) -> str:
    """'Blautia', 'Lachnospiraceae (family)', or for what is left of it 'Lachnospiraceae, no genus'."""
    names = [field[3:] for field in taxon.split(";")]
    name = deepest_name((*names, *[""] * (len(RANKS) - len(names))))
    if taxon == UNASSIGNED or is_named(taxon):
        return taxon if taxon == UNASSIGNED else name
    level = max(depth for depth, known in enumerate(names) if known)
    return f"{name.removesuffix(f' ({RANKS[level]})')}, no {RANKS[level + 1]}"


def taxon_labels(taxa: Sequence[str]) -> list[str]:
    """Short, unique labels. Namesakes get their parent's name."""
    names = [taxon_name(taxon) for taxon in taxa]
    sharing = Counter(names)
    for place, taxon in enumerate(taxa):
        ancestors = [field[3:] for field in taxon.split(";") if field[3:]]
        if sharing[names[place]] > 1 and len(ancestors) > 1:
            names[place] += f" [{ancestors[-2 if ancestors[-1] in names[place] else -1]}]"
    return numbered(names, taxa)


def taxa_at(lineages: Sequence[str], ranks: Sequence[str], present: np.ndarray) -> Taxa:
    """The taxa of these ranks, coarse to fine, that hold any of the ``present`` features. Sorted by ID."""
    parsed = parse_lineages(lineages)
    places: dict[Lineage, list[int]] = {}
    for place in np.flatnonzero(present).tolist():
        places.setdefault(parsed[place], []).append(place)
    by_members: dict[tuple[int, ...], str] = {}
    for rank in ranks:
        held: dict[str, list[int]] = {}
        for lineage, features in places.items():
            held.setdefault(taxon_id(lineage, rank), []).extend(features)
        level = {tuple(sorted(features)): taxon for taxon, features in held.items()}
        # A family of one genus is that genus, and goes by its name.
        by_members.update(
            {key: name for key, name in level.items() if is_named(name) or key not in by_members}
        )
    ordered = sorted(by_members, key=by_members.__getitem__)
    return Taxa(
        tuple(by_members[features] for features in ordered),
        _membership(ordered, len(lineages)),
        np.array([features in level for features in ordered]),
    )


def members_of(taxa: Sequence[str], parsed: Sequence[Lineage]) -> sparse.csr_matrix:
    """Another table's features × these taxa."""
    ranks = {rank_of(taxon) for taxon in taxa if taxon != UNASSIGNED}
    held: dict[str, list[int]] = {taxon: [] for taxon in taxa}
    above = {lineage: {taxon_id(lineage, rank) for rank in ranks} & held.keys() for lineage in set(parsed)}
    for place, lineage in enumerate(parsed):
        for taxon in above[lineage]:
            held[taxon].append(place)
    return _membership(list(held.values()), len(parsed))


def _membership(taxa: Sequence[Sequence[int]], features: int) -> sparse.csr_matrix:
    rows = np.array([feature for taxon in taxa for feature in taxon], dtype=np.intp)
    columns = np.repeat(np.arange(len(taxa)), [len(taxon) for taxon in taxa])
    return sparse.csr_matrix((np.ones(rows.size), (rows, columns)), (features, len(taxa)))
