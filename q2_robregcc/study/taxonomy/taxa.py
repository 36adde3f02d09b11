"""Features → the taxa that hold them.

A taxon is known by its lineage in one spelling, whatever the database's, so that two sequencing runs agree on
it: 'k__Bacteria;p__Firmicutes;c__Bacilli'. Features with no name at a rank stay under their nearest named
ancestor, whose lineage then ends in empty ranks: 'k__Bacteria;p__Firmicutes;c__'. Its ID keeps the
database's own spelling, as `qiime taxa collapse` does.

Databases rename and move the higher ranks far more often than the names below them.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import mode

import numpy as np
from scipy import sparse

from q2_robregcc.study.table.tables import Matrix
from q2_robregcc.study.taxonomy.features import numbered
from q2_robregcc.study.taxonomy.lineages import (
    RANKS,
    Lineage,
    cut_at_rank,
    deepest_name,
    parse_lineage,
    parse_lineages,
    split_lineage,
    written_fields,
)

UNASSIGNED = "Unassigned"


@dataclass(frozen=True, eq=False)
class Taxa:
    """Sums of a table's features.

    ids, lineages
        As `qiime taxa collapse` names each taxon, and in the one spelling.
    members
        Features × taxa, sparse: 1 where the feature belongs to the taxon.
    finest
        Which taxa together hold each feature once. All of them, unless they are of several ranks.
    """

    ids: tuple[str, ...]
    lineages: tuple[str, ...]
    members: sparse.csr_matrix
    finest: np.ndarray

    def add_up(self, table: Matrix) -> Matrix:
        """Samples × taxa, as sparse or as dense as the table."""
        summed = table @ self.members
        if sparse.issparse(summed):
            summed.sort_indices()
            return summed
        return np.ascontiguousarray(summed)


def taxon_lineage(lineage: Lineage, rank: str) -> str:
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


def taxa_at(lineages: Sequence[str], ranks: Sequence[str], reads: np.ndarray) -> Taxa:
    """The taxa of these ranks, coarse to fine, that hold any ``reads``. Sorted by lineage."""
    parsed = parse_lineages(lineages)
    places: dict[Lineage, list[int]] = {}
    for place in np.flatnonzero(reads).tolist():
        places.setdefault(parsed[place], []).append(place)
    by_members: dict[tuple[int, ...], str] = {}
    for rank in ranks:
        held: dict[str, list[int]] = {}
        for lineage, features in places.items():
            held.setdefault(taxon_lineage(lineage, rank), []).extend(features)
        level = {tuple(sorted(features)): taxon for taxon, features in held.items()}
        # A family of one genus is that genus, and goes by its name.
        by_members.update(
            {key: name for key, name in level.items() if is_named(name) or key not in by_members}
        )
    ordered = sorted(by_members, key=by_members.__getitem__)
    taxa = tuple(by_members[features] for features in ordered)
    collapsed = {rank: _collapsed_ids(lineages, rank) for rank in ranks}
    ids = []
    for members, taxon in zip(ordered, taxa, strict=True):
        written = collapsed[ranks[-1] if taxon == UNASSIGNED else rank_of(taxon)]
        # Where `taxa collapse` tells 'g__' from 'g__uncultured', the ID with the most reads stands for all.
        spellings: dict[str, float] = defaultdict(float)
        for feature in members:
            spellings[written[lineages[feature]]] += reads[feature]
        ids.append(max(sorted(spellings), key=spellings.__getitem__))
    return Taxa(
        tuple(numbered(ids, taxa)),
        taxa,
        _membership(ordered, len(lineages)),
        np.array([features in level for features in ordered]),
    )


def _collapsed_ids(lineages: Sequence[str], rank: str) -> dict[str, str]:
    """Each lineage's ID at a rank. One that ends above the rank is padded to the others' level."""
    cuts = {text: cut_at_rank(text, rank) for text in sorted(set(lineages))}
    levels = [len(fields) for fields in cuts.values() if fields]
    level = mode(levels) if levels else RANKS.index(rank) + 1
    ids = {}
    for text, fields in cuts.items():
        padded = [*written_fields(text or UNASSIGNED), *["__"] * level]
        ids[text] = ";".join(fields if fields and text else padded[:level])
    return ids


def members_of(taxa: Sequence[str], parsed: Sequence[Lineage]) -> sparse.csr_matrix:
    """Another table's features × these taxa."""
    ranks = {rank_of(taxon) for taxon in taxa if taxon != UNASSIGNED}
    held: dict[str, list[int]] = {taxon: [] for taxon in taxa}
    above = {
        lineage: {taxon_lineage(lineage, rank) for rank in ranks} & held.keys() for lineage in set(parsed)
    }
    for place, lineage in enumerate(parsed):
        for taxon in above[lineage]:
            held[taxon].append(place)
    return _membership(list(held.values()), len(parsed))


def _membership(taxa: Sequence[Sequence[int]], features: int) -> sparse.csr_matrix:
    rows = np.array([feature for taxon in taxa for feature in taxon], dtype=np.intp)
    columns = np.repeat(np.arange(len(taxa)), [len(taxon) for taxon in taxa])
    return sparse.csr_matrix((np.ones(rows.size), (rows, columns)), (features, len(taxa)))


def as_in_model(taxa: Sequence[str], texts: Sequence[str]) -> tuple[list[Lineage], dict[Lineage, Lineage]]:
    """Each feature's lineage, and the model's path for each path that was replaced.

    The deepest name that is unique at its rank on both sides brings the model's ancestors with it. Namesakes
    are thus told apart by their parents.
    """
    ours = _paths(tuple(field[3:] for field in taxon.split(";")) for taxon in taxa if taxon != UNASSIGNED)
    roots = {path[0] for path in ours}
    lineages = {text: _rooted(text, roots) for text in set(texts)}
    theirs = _paths(lineages.values())
    known, given = _by_name(ours), _by_name(theirs)
    used = {key for key in known if key in given}
    matches = {
        given[key][0]: known[key][0]
        for key in used
        if len(known[key]) == len(given[key]) == 1 and _same_taxon(known[key][0], given[key][0], ours, used)
    }
    replaced = {}
    for text, lineage in lineages.items():
        for depth in range(len(RANKS), 1, -1):
            if (path := lineage[:depth]) in ours:
                break
            if path in matches:
                replaced[path] = matches[path]
                lineages[text] = matches[path] + lineage[depth:]
                break
    return [lineages[text] for text in texts], replaced


def _rooted(text: str, roots: set[str]) -> Lineage:
    """Models of earlier releases have NCBI's kingdom, such as Bacillati, in the domain's place."""
    lineage = parse_lineage(text)
    kingdoms = [
        field[3:] for field in split_lineage(text) if field[:3] == "k__" and field[3:] in roots - {""}
    ]
    return (kingdoms[-1], *lineage[1:]) if kingdoms else lineage


def _paths(lineages: Iterable[Lineage]) -> set[Lineage]:
    """The way down to every name."""
    return {lineage[: depth + 1] for lineage in lineages for depth, name in enumerate(lineage) if name}


def _key(path: Lineage) -> tuple[int, str]:
    # Greengenes gives a species by its epithet alone, which many genera share.
    name = deepest_name(path) if len(path) == len(RANKS) else path[-1]
    return len(path), name.replace("_", " ").casefold()


def _by_name(paths: set[Lineage]) -> dict[tuple[int, str], list[Lineage]]:
    found: dict[tuple[int, str], list[Lineage]] = {}
    for path in paths:
        found.setdefault(_key(path), []).append(path)
    return found


def _same_taxon(known: Lineage, given: Lineage, ours: set[Lineage], used: set[tuple[int, str]]) -> bool:
    """Each side may happen to hold just one of two namesakes. ``used`` are the names that both sides have."""
    # The codes of nomenclature are independent: Morganella is a bacterium and a fungus.
    if known[0] and given[0] and _is_prokaryote(known[0]) != _is_prokaryote(given[0]):
        return False
    if len(known) < 3 or _key(known[:-1]) == _key(given[:-1]):
        return True
    if re.search(r"\d", known[-1]):  # A code such as 'UCG-005' is a name only within its parent.
        return False
    # The new parent was there to choose in the model's own database, or both databases tell the two apart.
    return given[:-1] not in ours and not {_key(known[:-1]), _key(given[:-1])} <= used


def _is_prokaryote(root: str) -> bool:
    return root.casefold() in ("bacteria", "archaea") or root.endswith("ati")
