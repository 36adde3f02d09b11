"""A table's features → their lineages, labels and groups."""

from __future__ import annotations

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.notices import ROUTINE, WARNING, Notice
from q2_robregcc.study.metadata.alignment import near_matches
from q2_robregcc.study.metadata.cells import is_missing, label, loosely
from q2_robregcc.study.table.tables import CheckedTable, check_pairable, index_ids, repeated
from q2_robregcc.study.taxonomy.lineages import (
    RANKS,
    Lineage,
    are_lineages,
    lineage_label,
    parse_lineages,
    place_fields,
)
from q2_robregcc.study.taxonomy.subcompositions import POOLED_GROUP
from q2_robregcc.study.wording import EXAMPLES, count, listing, naming, quoted

_MOST_UNTOLD = 0.1  # of the lineages. Up to that many count as having no name at the rank.


def read_lineages(taxonomy: Any, table: CheckedTable) -> tuple[list[str], list[Notice]]:
    """As ``find_lineages``, from a taxonomy by feature ID or with an entry per column, in any container."""
    ids = None
    if isinstance(taxonomy, pd.DataFrame):
        taxonomy = _joined_ranks(taxonomy)
    if isinstance(taxonomy, pd.Series):
        ids = index_ids(taxonomy.index)
        if ids is not None and (twice := repeated(ids)):
            raise ValueError(f"The taxonomy repeats feature IDs: {quoted(twice, EXAMPLES)}. Give each once.")
        by_id = ids is not None and (table.has_feature_ids or taxonomy.index.dtype.kind == "i")
        taxonomy = taxonomy.to_dict() if by_id else taxonomy.tolist()
    if taxonomy is None:
        return find_lineages(table.feature_ids, None) if table.has_feature_ids else ([""] * table.width, [])
    if isinstance(taxonomy, Mapping):
        return find_lineages(table.feature_ids, {str(name): _text(each) for name, each in taxonomy.items()})
    if isinstance(taxonomy, str) or not hasattr(taxonomy, "__len__") or len(taxonomy) != table.width:
        raise ValueError(
            f"taxonomy needs a lineage for each of the table's {table.width} features: a Series or a dict by "
            "feature ID, or a list in the order of the columns."
        )
    check_pairable("taxonomy", ids, table)
    return [_text(lineage) for lineage in taxonomy], []


def _text(lineage: Any) -> str:
    if isinstance(lineage, list | tuple):  # as BIOM keeps them
        return ";".join(map(_text, lineage))
    return "" if pd.isna(lineage) else str(lineage).strip()


def _joined_ranks(frame: pd.DataFrame) -> pd.Series:
    """From QIIME 2's column 'Taxon', or from a column per rank as DADA2 and phyloseq have them."""
    columns = {str(name).casefold(): frame[name] for name in frame}
    if "taxon" in columns or len(columns) == 1:
        return columns.get("taxon", frame.iloc[:, 0])
    ranks = [rank for rank in ("domain", *RANKS) if rank in columns]
    if not ranks:
        raise ValueError(
            f"The taxonomy has the columns {quoted(frame.columns, EXAMPLES)}. Give a column 'Taxon' of "
            "lineages, or a column per rank ('Phylum', 'Class', …)."
        )
    fields = [[f"{rank[0]}__{_text(name).split('__')[-1]}" for name in columns[rank]] for rank in ranks]
    return pd.Series([";".join(names) for names in zip(*fields, strict=True)], frame.index)


def find_lineages(
    feature_ids: Sequence[str], taxonomy: Mapping[str, str] | None
) -> tuple[list[str], list[Notice]]:
    """A lineage per feature ("" if unknown), from the taxonomy or else from the IDs, and notices."""
    if taxonomy is not None and not taxonomy.keys().isdisjoint(feature_ids):
        lacking = [feature for feature in feature_ids if feature not in taxonomy]
        notices = [_lacking(lacking, list(taxonomy.keys() - set(feature_ids)), "taxonomy")] if lacking else []
        return [taxonomy.get(feature, "") for feature in feature_ids], notices
    if are_lineages(feature_ids):
        unused = "" if taxonomy is None else ", so the taxonomy, which has none of them, was not used"
        notice = f"The feature IDs were read as lineages{unused}."
        return list(feature_ids), [Notice("ids-as-lineages", notice, WARNING if unused else ROUTINE)]
    if taxonomy is not None:
        raise _no_overlap(feature_ids, list(taxonomy), "taxonomy")
    return [""] * len(feature_ids), []


def _lacking(lacking: Sequence[str], spare: Sequence[str], source: str) -> Notice:
    return Notice(
        "features-unlisted",
        (
            f"Missing from the {source}: {count(len(lacking), 'feature')} of the table ({listing(lacking)}). "
            + near_matches(lacking, sorted(spare))
        ).rstrip(),
    )


def _no_overlap(feature_ids: Sequence[str], others: Sequence[str], source: str) -> ValueError:
    return ValueError(
        f"The table and the {source} share no feature ID. The table has {quoted(feature_ids, EXAMPLES)}; the "
        f"{source} file has {quoted(others, EXAMPLES)}. "
        + (near_matches(feature_ids, others) or "Check that both describe the same features.")
    )


def groups_at_rank(
    feature_ids: Sequence[str], lineages: Sequence[str], rank: str
) -> tuple[list[str], list[Notice]]:
    """A group per feature, and notices. Features with no taxon at the rank share ``POOLED_GROUP``."""
    if not any(lineages):
        raise ValueError(
            f"--p-constraint-rank {rank} needs a taxonomy, and the feature IDs ({quoted(feature_ids, 3)}) "
            "are not lineages. Give --i-taxonomy, or your own groups with --m-subcompositions-file."
        )
    check_rank_told(lineages, rank)
    depth = RANKS.index(rank)
    parsed = parse_lineages(lineages)
    # A taxon is its whole path, since names such as 'Clostridium' or 'UCG-005' recur in unrelated families.
    paths = [lineage[: depth + 1] for lineage in parsed]
    names, notices = _group_names({path for path in paths if path[-1]})
    if not names:
        raise ValueError(
            f"No feature has a taxon at the rank {rank} (the lineages look like {max(lineages, key=len)!r}). "
            "Choose a higher rank."
        )
    groups = [names.get(path, POOLED_GROUP) for path in paths]
    return groups, notices + _pool_notices(feature_ids, groups, rank)


def check_rank_told(lineages: Sequence[str], rank: str) -> None:
    """Stop if many lineages have a name of that rank that cannot be told from its neighbours."""
    untold = [text for text in lineages if RANKS.index(rank) in place_fields(text).untold]
    if len(untold) > _MOST_UNTOLD * len(lineages):
        raise ValueError(
            f"The {rank} cannot be told in {len(untold):,} of the {len(lineages):,} lineages, such as "
            f"{min(untold)!r}. They have no rank prefixes, and their names do not fit the usual seven ranks. "
            "Give each name its prefix, as in 'd__Bacteria; p__Bacillota; c__Clostridia'."
        )


def check_listed(lineages: Sequence[str], reads: np.ndarray) -> None:
    """Stop if most of the ``reads`` are of features with no lineage, since they would form one taxon."""
    unknown = reads[[not lineage for lineage in lineages]].sum()
    if unknown > 0.5 * reads.sum():
        raise ValueError(
            f"The taxonomy has no lineage for features with {unknown / reads.sum():.0%} of the reads. "
            "Give this table's own taxonomy with --i-taxonomy (taxonomy=)."
        )


def _group_names(paths: set[Lineage]) -> tuple[dict[Lineage, str], list[Notice]]:
    namesakes = defaultdict(list)
    for path in sorted(paths):
        namesakes[path[-1]].append(path)
    names, split = {}, []
    for name, members in namesakes.items():
        differing = [rank for rank, taxa in enumerate(zip(*members, strict=True)) if len(set(taxa)) > 1]
        for path in members:
            ancestors = ", ".join(path[rank] or f"no {RANKS[rank]}" for rank in differing)
            names[path] = f"{name} ({ancestors})" if differing else name
        if differing:
            split.append(name)
    lead = "Taxa that share a name but not their ancestors were kept as separate groups"
    return names, [naming("namesakes", lead, split, ROUTINE)] if split else []


def groups_from_labels(
    feature_ids: Sequence[str], labels: Mapping[str, Any]
) -> tuple[list[str], list[Notice]]:
    """The user's own groups, and notices. Their names are taken at their word, even 'unclassified'."""
    if labels.keys().isdisjoint(feature_ids):
        raise _no_overlap(feature_ids, list(labels), "subcompositions")
    names = {value: label(value) for value in set(labels.values()) if not is_missing(value)}
    groups = [names.get(labels.get(feature), POOLED_GROUP) for feature in feature_ids]
    if set(groups) == {POOLED_GROUP}:
        raise ValueError(
            "The subcompositions column is empty for every feature of the table. Choose another."
        )
    notices = []
    if lacking := [feature for feature in feature_ids if feature not in labels]:
        notices.append(_lacking(lacking, list(labels.keys() - set(feature_ids)), "subcompositions"))
    spellings = Counter(loosely(group) for group in set(groups))
    if alike := sorted(group for group in set(groups) if spellings[loosely(group)] > 1):
        raise ValueError(
            f"Some subcompositions differ only by case or a full stop: {quoted(alike)}. Spell them alike if "
            "they are one group; otherwise give them clearly different names."
        )
    return groups, notices + _pool_notices(feature_ids, groups, "subcomposition")


def _pool_notices(feature_ids: Sequence[str], groups: Sequence[str], kind: str) -> list[Notice]:
    pooled = [feature for feature, group in zip(feature_ids, groups, strict=True) if group == POOLED_GROUP]
    if not pooled:
        return []
    lead = f"The group {POOLED_GROUP!r} takes {count(len(pooled), 'feature')} with no {kind}"
    return [naming("features-pooled", lead, pooled, ROUTINE, 15)]


def feature_labels(feature_ids: Sequence[str], lineages: Sequence[str]) -> list[str]:
    """Short, unique labels: the deepest informative name, with the ID where several features share it."""
    known = {text: lineage_label(text) for text in set(lineages)}
    names = [known[text] for text in lineages]
    sharing = Counter(names)
    labels = []
    for feature, lineage, name in zip(feature_ids, lineages, names, strict=True):
        if not name:
            labels.append(_short_id(feature))
        elif sharing[name] == 1 or feature == lineage:
            labels.append(name)
        elif re.match(r"[kdpcofgs]__?[A-Za-z]", feature):
            labels.append(feature)  # Such as 'g_Dorea': a name already, and finer than the shared one.
        else:
            labels.append(f"{name} [{_short_id(feature)}]")
    return numbered(labels, feature_ids)


def _short_id(feature: str) -> str:
    if re.fullmatch(r"[ACGTUN]{40,}", feature, re.IGNORECASE):
        # The hash that DADA2 and Deblur would have named this sequence by.
        feature = hashlib.md5(feature.encode(), usedforsecurity=False).hexdigest()
    return feature[:8] if re.fullmatch(r"[0-9a-f]{32,}", feature) else feature


def numbered(labels: list[str], feature_ids: Sequence[str]) -> list[str]:
    """Number what still collides, in the order of the IDs so that the table's order doesn't matter."""
    sharing, taken = Counter(labels), set(labels)
    numbers: Counter[str] = Counter()
    colliding = [place for place, name in enumerate(labels) if sharing[name] > 1]
    for place in sorted(colliding, key=feature_ids.__getitem__):
        name = labels[place]
        while labels[place] in taken:
            numbers[name] += 1
            labels[place] = f"{name} [{numbers[name]}]"
        taken.add(labels[place])
    return labels
