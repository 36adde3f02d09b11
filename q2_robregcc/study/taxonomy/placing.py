"""The ranks of a lineage that has no prefixes.

The codes of nomenclature give some ranks a standard ending, such as -aceae for a family. Those names are the
anchors, and the others are counted from them. Where the count does not come out, the ranks are left untold.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species")
_KINGDOM, _PHYLUM, _CLASS, _ORDER, _FAMILY, _GENUS, _SPECIES = range(len(RANKS))

_PROKARYOTES = re.compile("bacteria|archaea", re.IGNORECASE)
_TOP = re.compile(
    r"bacteria|archaea|eukary\w*(:\w+)?|fungi|vir(us|id)\w*|metazoa|animalia|plantae|proti\w+|protozoa|chromista",
    re.IGNORECASE,
)
# Between a domain and its phyla: kingdoms such as Bacillati, the viruses' realms, and NCBI's informal groups.
_ABOVE_PHYLA = re.compile(r"[A-Za-z]+(ati(--other)?|viria|virae|_none)|.*[ _]group|Opisthokonta|Dikarya")
# Subphyla, subclasses, suborders, subfamilies, tribes, and NCBI's groups of genera.
_MINOR_RANK = re.compile(r"[A-Z][a-z]+(tina|idae|inae|(?<!ac)eae)|.*/.*[ _]group")
_ENDINGS = {
    _PHYLUM: re.compile(r"(Candidatus[ _])?[A-Z][a-z]+(?<!Eukary)ota"),
    _CLASS: re.compile(r"[A-Z][a-z]+(?<!Plancto)(mycetes|phyceae|opsida|viricetes)"),
    _ORDER: re.compile(r"(Candidatus[ _])?[A-Z][a-z]+ales"),
    _FAMILY: re.compile(r"(Candidatus[ _])?[A-Z][a-z]+(aceae|viridae)"),
}
_EUKARYOTIC_PHYLUM = re.compile(r"[A-Z][a-z]+(mycota|viricota)")  # Lepiota is a genus.
_ANIMAL_FAMILY = re.compile(r"[A-Z][a-z]+(?<!mycet)(?<!phyc)idae")
_EPITHET = re.compile(r"[ _](?!bacterium|archaeon|sensu|genera|incertae)[a-z]{2,}")


@dataclass(frozen=True)
class Placing:
    """Each field's place in ``RANKS``, or None; and the ranks that some field has, but no one knows which."""

    ranks: tuple[int | None, ...]
    untold: frozenset[int] = frozenset()


def is_top(name: str) -> bool:
    """Whether it names a domain or a kingdom."""
    return bool(_TOP.fullmatch(name))


def place_names(names: Sequence[str]) -> Placing:
    """The ranks of a lineage's names, of which "" stands for a placeholder."""
    ranks: list[int | None] = [None] * len(names)
    head = _head(names)
    for position in range(head):
        if is_top(names[position]) or not names[position]:
            ranks[position] = _KINGDOM
    anchors = _anchors(names, head)
    if not head and not anchors:
        return Placing(tuple(ranks), frozenset(range(len(RANKS))))

    untold: set[int] = set()
    stops = [(head - 1, _KINGDOM if head else -1), *anchors, (len(names), len(RANKS))]
    for (start, above), (end, below) in pairwise(stops):
        free = range(above + 1, below)
        between = list(range(start + 1, end))
        is_tail = end == len(names)
        if len(between) > len(free) or (is_tail and above >= _ORDER):
            between = [position for position in between if not _MINOR_RANK.fullmatch(names[position])]
        if is_tail:
            # A strain may follow the species.
            sure = above >= _FAMILY or sum(bool(names[position]) for position in between[len(free) :]) <= 1
        else:
            ranks[end] = below
            if start < 0:  # The highest ranks were cut off.
                free = free[max(len(free) - len(between), 0) :]
            elif above == _KINGDOM and _PROKARYOTES.fullmatch(names[0]) and len(between) == len(free) + 1:
                del between[0]  # a kingdom
            sure = len(between) == len(free) or not any(names[position] for position in between)
        if sure:
            for position, rank in zip(between, free, strict=False):
                ranks[position] = rank
        else:
            untold.update(free)
    return Placing(tuple(ranks), frozenset(untold))


def _head(names: Sequence[str]) -> int:
    """How many fields come before the phylum for sure."""
    if not names[0]:
        return 1
    head = 0
    while head < len(names) and (is_top(names[head]) or _ABOVE_PHYLA.fullmatch(names[head])):
        head += 1
    return head


def _anchors(names: Sequence[str], head: int) -> list[tuple[int, int]]:
    """The position and rank of each name that tells its own rank, from the top down.

    Only the first name with an ending counts, since SILVA repeats a name to fill the ranks below it.
    """
    endings = dict(_ENDINGS)
    if _PROKARYOTES.fullmatch(names[0]):
        del endings[_CLASS]  # Greengenes puts the classes of algae below 'Chloroplast'.
    elif head:
        endings[_PHYLUM] = _EUKARYOTIC_PHYLUM
        if not any(_ENDINGS[_FAMILY].fullmatch(name) or _ENDINGS[_ORDER].fullmatch(name) for name in names):
            endings[_FAMILY] = _ANIMAL_FAMILY
    anchors: list[tuple[int, int]] = []
    for position in range(head, len(names)):
        name = names[position]
        deepest = anchors[-1][1] if anchors else _KINGDOM
        rank = next((rank for rank, ending in endings.items() if ending.fullmatch(name)), None)
        following = names[position + 1] if position + 1 < len(names) else ""
        if rank is None and _is_genus_of(name, following):
            rank = _GENUS
        if rank is not None and rank > deepest:
            anchors.append((position, rank))
    return anchors


def _is_genus_of(name: str, following: str) -> bool:
    """A species starts with the name of its genus. So does a strain with that of its species."""
    if not name or _EPITHET.search(name):
        return False
    return following.startswith(name) and bool(_EPITHET.match(following, len(name)))
