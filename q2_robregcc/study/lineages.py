"""One lineage, in any database's spelling → its names by rank."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .cells import is_missing, tidy

RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species")

# A name per rank; "" where the lineage has none, or only a placeholder.
Lineage = tuple[str, ...]

_SEPARATOR = re.compile(r"[;|]")
_PREFIX = re.compile(r"(?:D_(?P<level>\d+)|(?P<letters>[a-z]{1,2}))__", re.IGNORECASE)
_RANK_OF_PREFIX = {"d": 0, "sk": 0, "k": 0, "p": 1, "c": 2, "o": 3, "f": 4, "g": 5, "s": 6}
_ROOTS = ("root", "cellular organisms", "cellular_organisms")
# mothur writes its confidence after each name.
_CONFIDENCE = re.compile(r"\(\d+(\.\d+)?\)$")
_PLACEHOLDER = re.compile(
    r"\b(uncultured|unidentified|unclassified|unassigned|unassignable|unknown|undefined|metagenome"
    r"|ambiguous taxa|environmental samples?|no blast hit|no hit)\b"
    # A numbered one, such as 'Incertae_Sedis_XI', is a real family.
    r"|\bincertae sedis$|^(others?|none|bacterium|sp\.?)$| sp\.?$"
)


def _fields(text: str) -> list[str]:
    fields = [field.strip(" \"'") for field in _SEPARATOR.split(tidy(text))]
    return fields[1:] if fields[0].casefold() in _ROOTS else fields


def _name(field: str) -> str:
    name = _CONFIDENCE.sub("", field).strip(" _\"'")
    return "" if is_missing(name) or _PLACEHOLDER.search(name.replace("_", " ").casefold()) else name


def has_prefixes(text: str) -> bool:
    return any(_PREFIX.match(field) for field in _fields(text))


def parse_lineage(text: str) -> Lineage:
    """A prefix decides a name's rank, since databases skip and add ranks. Without one, its position does."""
    names = [""] * len(RANKS)
    rank = -1
    for field in _fields(text):
        if prefix := _PREFIX.match(field):
            field = field[prefix.end() :]
            if prefix["level"]:
                rank = int(prefix["level"])
            elif prefix["letters"].lower() in _RANK_OF_PREFIX:
                rank = _RANK_OF_PREFIX[prefix["letters"].lower()]
            else:
                # Strains, suborders and UNITE's species hypotheses.
                continue
        else:
            rank += 1
        if rank < len(RANKS):
            names[rank] = _name(field) or names[rank]
    return tuple(names)


def are_lineages(feature_ids: Sequence[str]) -> bool:
    """Whether most IDs are lineages, as in a collapsed table."""

    def is_lineage(text: str) -> bool:
        # A bar alone is no evidence: accessions such as 'gi|1234' have one too.
        several = ";" in text or ("|" in text and starts_at_kingdom(parse_lineage(text)))
        return several or ("__" in text and has_prefixes(text))

    return 2 * sum(map(is_lineage, feature_ids)) > len(feature_ids)


def starts_at_kingdom(lineage: Lineage) -> bool:
    kingdoms = ("bacteria", "archaea", "eukary", "fungi", "vir", "metazoa", "animalia", "plantae", "proti")
    return lineage[0].casefold().startswith(kingdoms)


def deepest_name(lineage: Lineage) -> str:
    """'Akkermansia muciniphila', 'Blautia', 'Lachnospiraceae (family)'; "" if no rank has a name."""
    *higher, genus, species = lineage
    if species:
        species = species.replace("_", " ")
        # Greengenes gives the epithet alone.
        return f"{genus} {species}" if genus and species[0].islower() else species
    if genus:
        return genus
    named = [f"{name} ({rank})" for rank, name in zip(RANKS, higher, strict=False) if name]
    return named[-1] if named else ""
