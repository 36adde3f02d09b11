"""A table's features → their lineages, labels and groups."""

from __future__ import annotations

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from .alignment import near_matches
from .cells import is_missing, label, loosely
from .lineages import (
    RANKS,
    Lineage,
    are_lineages,
    deepest_name,
    has_prefixes,
    parse_lineage,
    starts_at_kingdom,
)
from .subcompositions import POOLED_GROUP
from .wording import EXAMPLES, count, listing, quoted


def find_lineages(
    feature_ids: Sequence[str], taxonomy: Mapping[str, str] | None
) -> tuple[list[str], list[str]]:
    """A lineage per feature ("" if unknown), from the taxonomy or else from the IDs, and notices."""
    if taxonomy is not None and not taxonomy.keys().isdisjoint(feature_ids):
        lacking = [feature for feature in feature_ids if feature not in taxonomy]
        notices = [_lacking(lacking, list(taxonomy.keys() - set(feature_ids)), "taxonomy")] if lacking else []
        return [taxonomy.get(feature, "") for feature in feature_ids], notices
    if are_lineages(feature_ids):
        unused = "" if taxonomy is None else ", so the taxonomy, which has none of them, was not used"
        return list(feature_ids), [f"The feature IDs were read as lineages{unused}.", *_nested(feature_ids)]
    if taxonomy is not None:
        raise _no_overlap(feature_ids, list(taxonomy), "taxonomy")
    return [""] * len(feature_ids), []


def _lacking(lacking: Sequence[str], spare: Sequence[str], source: str) -> str:
    return (
        f"Missing from the {source}: {count(len(lacking), 'feature')} of the table ({listing(lacking)}). "
        + near_matches(lacking, sorted(spare))
    ).rstrip()


def _no_overlap(feature_ids: Sequence[str], others: Sequence[str], source: str) -> ValueError:
    return ValueError(
        f"The table and the {source} share no feature ID. The table has {quoted(feature_ids, EXAMPLES)}; the "
        f"{source} file has {quoted(others, EXAMPLES)}. "
        + (near_matches(feature_ids, others) or "Check that both describe the same features.")
    )


def _nested(feature_ids: Sequence[str]) -> list[str]:
    # MetaPhlAn's merged tables. QIIME 2 pads lineages with ';__', so its collapsed tables never nest.
    parents = sorted({feature.rpartition("|")[0] for feature in feature_ids} & set(feature_ids))
    if not parents:
        return []
    return [
        f"The table seems to mix ranks, since it holds {count(len(parents), 'feature')} with descendants "
        f"({listing(parents, EXAMPLES)}). If their reads are counted twice, keep one rank and fit again."
    ]


def _parse_all(lineages: Sequence[str]) -> list[Lineage]:
    parsed = {text: parse_lineage(text) for text in set(lineages)}
    return [parsed[text] for text in lineages]


def groups_at_rank(
    feature_ids: Sequence[str], lineages: Sequence[str], rank: str
) -> tuple[list[str], list[str]]:
    """A group per feature, and notices. Features with no taxon at the rank share ``POOLED_GROUP``."""
    if not any(lineages):
        raise ValueError(
            f"--p-constraint-rank {rank} needs a taxonomy, and the feature IDs ({quoted(feature_ids, 3)}) "
            "are not lineages. Give --i-taxonomy, or your own groups with --m-subcompositions-file."
        )
    depth = RANKS.index(rank)
    parsed = _parse_all(lineages)
    # A taxon is its whole path, since names such as 'Clostridium' or 'UCG-005' recur in unrelated families.
    paths = [lineage[: depth + 1] for lineage in parsed]
    names, notices = _group_names({path for path in paths if path[-1]})
    if not names:
        raise ValueError(
            f"No feature has a taxon at the rank {rank} (the lineages look like {max(lineages, key=len)!r}). "
            "Choose a higher rank."
        )
    by_position = sorted(
        {text for text in set(lineages) if parse_lineage(text)[depth] and not has_prefixes(text)}
    )
    if by_position:
        example = parse_lineage(by_position[0])
        doubt = "" if starts_at_kingdom(example) else f" Check that {example[0]!r} is a kingdom or domain."
        notices.append(
            f"The lineages have no rank prefixes, so ranks were counted from the left: the {rank} of "
            f"{by_position[0]!r} is {example[depth]!r}.{doubt}"
        )
    groups = [names.get(path, POOLED_GROUP) for path in paths]
    return groups, notices + _pool_notices(feature_ids, groups, rank)


def _group_names(paths: set[Lineage]) -> tuple[dict[Lineage, str], list[str]]:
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
    notice = f"Taxa that share a name but not their ancestors were kept as separate groups: {listing(split)}."
    return names, [notice] if split else []


def groups_from_labels(feature_ids: Sequence[str], labels: Mapping[str, Any]) -> tuple[list[str], list[str]]:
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


def _pool_notices(feature_ids: Sequence[str], groups: Sequence[str], kind: str) -> list[str]:
    pooled = [feature for feature, group in zip(feature_ids, groups, strict=True) if group == POOLED_GROUP]
    if not pooled:
        return []
    return [
        f"The group {POOLED_GROUP!r} takes {count(len(pooled), 'feature')} with no {kind}: "
        f"{listing(pooled, 15)}."
    ]


def feature_labels(feature_ids: Sequence[str], lineages: Sequence[str]) -> list[str]:
    """Short, unique labels: the deepest informative name, with the ID where several features share it."""
    known = {text: deepest_name(parse_lineage(text)) for text in set(lineages)}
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
    return _numbered(labels, feature_ids)


def _short_id(feature: str) -> str:
    if re.fullmatch(r"[ACGTUN]{40,}", feature, re.IGNORECASE):
        # The hash that DADA2 and Deblur would have named this sequence by.
        feature = hashlib.md5(feature.encode(), usedforsecurity=False).hexdigest()
    return feature[:8] if re.fullmatch(r"[0-9a-f]{32,}", feature) else feature


def _numbered(labels: list[str], feature_ids: Sequence[str]) -> list[str]:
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
