"""Features that count other features' reads again: higher ranks, HUMAnN's strata, a row of totals."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from q2_robregcc.study.table.abundances import dense_columns, sample_totals
from q2_robregcc.study.table.tables import Matrix
from q2_robregcc.study.taxonomy.lineages import split_lineage

Path = tuple[str, ...]

_NO_FUNCTION = ("UNMAPPED", "UNINTEGRATED", "UNGROUPED", "READS_UNMAPPED")
_STRATUM = re.compile(r"g__.+\.s__.+|s__.+|unclassified")
_PREFIXED = re.compile(r"[a-z]{1,3}__")
_EMPTY_RANK = re.compile(r"(\w{1,3})?__|")
_RANK_LETTERS = "dkpcofgst"
# A sum is checked on this many samples, spread over the table.
_MOST_SAMPLES = 200


@dataclass(frozen=True, eq=False)
class Redundant:
    """Columns of a table that are no part of its composition. ``reason`` follows 'Left out 3 features'."""

    columns: np.ndarray
    reason: str


def counted_twice(table: Matrix, feature_ids: Sequence[str], lineages: Sequence[str]) -> Redundant | None:
    """What to leave out so that each read counts once; None if that is so already."""
    if found := _strata(feature_ids):
        return found
    table = table[:: -(-table.shape[0] // _MOST_SAMPLES)]
    for paths in _hierarchies(feature_ids, lineages):
        parents = _parents(paths)
        if parents is not None and _holds_children(table, parents):
            return _one_level(table, paths, parents)
    return _stacked_ranks(table, feature_ids) or _grand_total(table)


def _strata(feature_ids: Sequence[str]) -> Redundant | None:
    """Told by name alone: a pathway's total is not the sum of its strata, since species can share steps."""
    known = set(feature_ids)
    split = {place: name.split("|") for place, name in enumerate(feature_ids) if "|" in name}
    paired = [
        parts[1]
        for parts in split.values()
        if len(parts) == 2 and parts[0] in known and not _PREFIXED.match(parts[0])
    ]
    # A stratum is a taxon, or at least recurs under many totals. A child in a lineage has one parent.
    stratified = 2 * len(paired) > len(split) and (
        all(map(_STRATUM.fullmatch, paired)) or 2 * len(set(paired)) <= len(paired)
    )
    columns = [
        place
        for place, name in enumerate(feature_ids)
        if name.partition("|")[0] in _NO_FUNCTION or (stratified and place in split)
    ]
    if not columns:
        return None
    reason = "that HUMAnN writes for reads with no known function"
    if stratified:
        reason = (
            "to count each read once. The table holds functions both as totals and split by taxon, as HUMAnN "
            "writes them. The totals were kept, and not the strata or the reads with no known function"
        )
    return Redundant(np.array(columns), reason)


def _hierarchies(feature_ids: Sequence[str], lineages: Sequence[str]) -> Iterator[list[Path]]:
    """Each way in which the features could be nested."""
    for texts in (feature_ids, lineages) if tuple(lineages) != tuple(feature_ids) else (feature_ids,):
        distinct = set(texts)
        # Sequence variants share their lineages. A table of ranks has one row for each.
        if 2 * len(distinct) <= len(texts) or not any(";" in text or "|" in text for text in distinct):
            continue
        paths = [tuple(split_lineage(text.rstrip("; "))) for text in texts]
        yield paths
        if (trimmed := list(map(_without_empty_ranks, paths))) != paths:
            yield trimmed


def _without_empty_ranks(path: Path) -> Path:
    while path and _EMPTY_RANK.fullmatch(path[-1]):
        path = path[:-1]
    return path


def _parents(paths: Sequence[Path]) -> np.ndarray | None:
    """Each feature's nearest ancestor in the table, or -1; None if no feature has one."""
    sharing = Counter(paths)
    places = {path: place for place, path in enumerate(paths) if sharing[path] == 1}
    ancestors = ((path[:depth] for depth in range(len(path) - 1, 0, -1)) for path in paths)
    parents = np.array([next((places[up] for up in line if up in places), -1) for line in ancestors])
    return parents if parents.max() >= 0 else None


def _holds_children(table: Matrix, parents: np.ndarray) -> bool:
    """Whether parents include their children's reads, rather than holding those that no child could take."""
    children = np.flatnonzero(parents >= 0)
    heads, family = np.unique(parents[children], return_inverse=True)
    members = sparse.csr_matrix((np.ones(children.size), (children, family)), (parents.size, heads.size))
    own, below = dense_columns(table, slice(None), heads), table @ members
    below = below.toarray() if sparse.issparse(below) else below
    seen = below > 0
    if not seen.any():
        return False
    # Each child may have been rounded up for a text file. Counts are exact.
    step = 0.0 if (own == np.rint(own)).all() else below[seen].min()
    slack = 1e-3 * own + step / 2 * (np.bincount(family) + 1) * (step < 0.5)
    short = (below > own + slack).any(axis=0)
    if short.sum() > 0.05 * seen.any(axis=0).sum():
        return False
    # A large remainder beside a few rare children passes that test too. A true sum is often met exactly,
    # or else takes in most of the table and owes a good part of itself to its children.
    met = seen & (own > 4 * slack) & (np.abs(own - below) <= slack)
    exact = met.sum() >= max(5, 0.5 * seen.sum())
    return bool(exact or (2 * children.size >= parents.size and below.sum() >= 0.3 * own.sum()))


def _one_level(table: Matrix, paths: Sequence[Path], parents: np.ndarray) -> Redundant:
    # Strains seldom account for their species' reads, so the finest level stops at the species.
    species = {path for path in paths if path and path[-1].startswith("s__")}
    strains = np.array([any(path[:depth] in species for depth in range(len(path))) for path in paths])
    redundant = strains.copy()
    redundant[parents[(parents >= 0) & ~strains]] = True
    reads = np.asarray(table.sum(axis=0)).ravel()
    share = reads[~redundant].sum() / reads[parents < 0].sum()
    lost = f", which hold {share:.0%} of the reads" if share < 0.99 else ""
    return Redundant(
        np.flatnonzero(redundant),
        "to count each read once. The table mixes ranks, and its higher taxa include the reads of those "
        f"below them, so reads were counted twice or more. The finest taxa "
        f"{'down to species ' if strains.any() else ''}were kept{lost}, and not the others",
    )


def _stacked_ranks(table: Matrix, feature_ids: Sequence[str]) -> Redundant | None:
    """IDs such as 'p__Firmicutes' and 'g__Blautia' name no parent, but each rank adds up to the sample."""
    letters = np.array([name[0] if name[1:3] == "__" and ";" not in name else "" for name in feature_ids])
    ranks = [letter for letter in _RANK_LETTERS[:-1] if (letters == letter).any()]
    with_strains = "s" in ranks and (letters == "t").any()
    if len(ranks) + with_strains < 2 or any("|" in name for name in feature_ids):
        return None
    sums = np.array([sample_totals(table[:, np.flatnonzero(letters == letter)]) for letter in ranks])
    if (sums[1:] > 1.01 * sums[:-1]).any() or sums[-1].sum() < 0.7 * sums[0].sum():
        return None
    if len(ranks) == 1 and (sample_totals(table[:, np.flatnonzero(letters == "t")]) > 1.01 * sums[0]).any():
        return None
    return Redundant(
        np.flatnonzero((letters != "") & (letters != ranks[-1])),
        "to count each read once. The table mixes ranks, each of which adds up to the whole sample, so reads "
        f"were counted twice or more. The taxa named {ranks[-1]}__ were kept, and not the others",
    )


def _grand_total(table: Matrix) -> Redundant | None:
    if table.shape[1] < 4 or table.shape[0] < 3:
        return None
    largest = np.array([np.asarray(table.sum(axis=0)).argmax()])
    totals, own = sample_totals(table), dense_columns(table, slice(None), largest)[:, 0]
    if not totals.any() or not np.allclose(2 * own, totals, rtol=1e-3, atol=0):
        return None
    return Redundant(largest, "that is the sum of all the others, and so counts each read twice")
