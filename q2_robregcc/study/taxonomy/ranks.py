"""The ranks at which a study can be fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from q2_robregcc.notices import ROUTINE, WARNING, Notice
from q2_robregcc.study.table.tables import Matrix
from q2_robregcc.study.taxonomy.features import check_listed, check_rank_told
from q2_robregcc.study.taxonomy.lineages import RANKS
from q2_robregcc.study.taxonomy.subcompositions import POOLED_GROUP
from q2_robregcc.study.taxonomy.taxa import Taxa, is_named, taxa_at, taxon_name
from q2_robregcc.study.wording import count, listing, quoted

AUTO, SEVERAL = "auto", "several"
SINGLE_RANKS = RANKS[1:]
RANK_CHOICES = (*SINGLE_RANKS, SEVERAL, AUTO)

_PLURALS = {
    "phylum": "phyla",
    "class": "classes",
    "family": "families",
    "genus": "genera",
    "species": "species",
}


@dataclass(frozen=True, eq=False)
class RankedTaxa:
    """A study's features summed at a rank, and each taxon's subcomposition."""

    taxa: Taxa
    subcompositions: np.ndarray | None
    notices: tuple[Notice, ...]


def rank_nouns(rank: str) -> tuple[str, str]:
    """'genus' and 'genera'."""
    return ("taxon", "taxa") if rank == SEVERAL else (rank, _PLURALS.get(rank, f"{rank}s"))


def described(rank: str | None) -> str:
    if rank is None:
        return "the features as they are"
    return "taxa of several ranks together" if rank == SEVERAL else f"the rank {rank}"


def offered_ranks(
    rank: str | None,
    table: Matrix,
    feature_ids: Sequence[str],
    lineages: Sequence[str],
    subcompositions: np.ndarray | None,
) -> tuple[dict[str | None, RankedTaxa | None], list[Notice]]:
    """What the parameter ``rank`` leaves to choose from, and notices. None stands for the features."""
    if rank is None:
        return {None: None}, []
    if not any(lineages):
        need = (
            f"The rank {rank!r} needs a taxonomy, and the feature IDs ({quoted(feature_ids, 3)}) are not "
            "lineages. Give --i-taxonomy (taxonomy=)."
        )
        if rank != AUTO:
            raise ValueError(need)
        return {None: None}, [Notice("no-taxonomy", f"{need} The features were fitted as they are.")]

    reads = np.asarray(table.sum(axis=0)).ravel()
    if rank != AUTO:
        check_listed(lineages, reads)

    def summed(name: str, ranks: Sequence[str]) -> RankedTaxa:
        check_rank_told(lineages, ranks[-1])
        taxa = taxa_at(lineages, ranks, reads)
        if len(taxa.ids) < 2:
            raise ValueError(
                f"At the rank {name} all features fall in one taxon ({taxon_name(taxa.lineages[0])}), and a "
                "log-contrast needs 2. Choose a lower rank, or check the taxonomy."
            )
        notices = _summing_notices(name, taxa, reads)
        return RankedTaxa(taxa, _groups_of(taxa, subcompositions, name), tuple(notices))

    if rank in SINGLE_RANKS:
        return {rank: summed(rank, [rank])}, []
    distinct: dict[str, RankedTaxa] = {}
    for name in SINGLE_RANKS:
        try:
            found = summed(name, [name])
        except ValueError:
            continue  # Too coarse for the table, or for its subcompositions.
        # Each rank splits the one above it, so as many taxa are the same taxa.
        if all(len(found.taxa.ids) > len(above.taxa.ids) for above in distinct.values()):
            distinct[name] = found
    several = {SEVERAL: summed(SEVERAL, list(distinct))} if len(distinct) > 1 else {}
    if rank == SEVERAL:
        if not several:
            raise ValueError("Fewer than two ranks of the taxonomy can be fitted. Name one with --p-rank.")
        return {SEVERAL: several[SEVERAL]}, []
    coarser = {name: each for name, each in distinct.items() if len(each.taxa.ids) < np.count_nonzero(reads)}
    return {None: None, **coarser, **several}, []  # type: ignore[dict-item]


def _groups_of(taxa: Taxa, labels: np.ndarray | None, rank: str) -> np.ndarray | None:
    if labels is None:
        return None
    members = taxa.members.tocsc()
    found = [set(labels[part]) for part in np.split(members.indices, members.indptr[1:-1])]
    remedy = "Choose a --p-rank below the constraint rank, or groups that keep each taxon together."
    split = [taxon_name(taxon) for taxon, groups in zip(taxa.lineages, found, strict=True) if len(groups) > 1]
    if split:
        raise ValueError(
            f"At the rank {rank}, the subcompositions cut through {count(len(split), 'taxon', 'taxa')} "
            f"({listing(split, 3)}). {remedy}"
        )
    groups = [each.pop() for each in found]
    named = [group for group in groups if group not in (None, POOLED_GROUP)]
    if named and len(set(named)) == len(named):
        raise ValueError(f"At the rank {rank}, each subcomposition holds a single taxon. {remedy}")
    return np.array(groups, dtype=object)


def _summing_notices(rank: str, taxa: Taxa, reads: np.ndarray) -> list[Notice]:
    summed = f"Summed {count(np.count_nonzero(reads), 'feature')} into {len(taxa.ids):,} taxa"
    if rank == SEVERAL:
        return [
            Notice(
                "summed",
                f"{summed} of several ranks. A taxon includes the reads of those within it.",
                ROUTINE,
            )
        ]
    unnamed = np.array([not is_named(taxon) for taxon in taxa.lineages])
    share = (reads @ taxa.members)[unnamed].sum() / reads.sum()
    notice = f"{summed} at the rank {rank}."
    if unnamed.any():
        notice += (
            f" Features with no {rank} ({share:.0%} of the reads) stay under their nearest named ancestor."
        )
    return [Notice("summed", notice, WARNING if share > 0.9 else ROUTINE)]
