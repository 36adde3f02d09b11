"""Another database's lineages, rewritten with the ancestors that a model knows.

Databases rename and move the higher ranks far more often than the names below them.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from q2_robregcc.study.taxonomy.lineages import RANKS, Lineage, deepest_name, parse_lineage, split_lineage
from q2_robregcc.study.taxonomy.taxa import UNASSIGNED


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
