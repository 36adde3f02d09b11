"""One lineage, in any database's spelling → its names by rank."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache

from q2_robregcc.study.metadata.cells import is_missing, tidy
from q2_robregcc.study.taxonomy.placing import RANKS, Placing, is_top, place_names

# A name per rank; "" where the lineage has none, or only a placeholder.
Lineage = tuple[str, ...]

_SEPARATOR = re.compile(r"[;|]")
_PREFIX = re.compile(r"(?:D_(?P<level>\d+)|(?P<letters>(?i:[a-z]{1,2})|[a-z]{3}))__")
# PR2 has divisions where the others have phyla.
_RANK_OF_PREFIX = {"d": 0, "sk": 0, "k": 0, "p": 1, "dv": 1, "c": 2, "o": 3, "f": 4, "g": 5, "s": 6}
_ROOTS = ("root", "cellular organisms", "cellular_organisms")
# mothur writes its confidence after each name.
_CONFIDENCE = re.compile(r"\(\d+(\.\d+)?\)$")
_PLACEHOLDER = re.compile(
    r"\b(uncultured|unidentified|unclassified|unassigned|unassignable|unknown|undefined|unspecified"
    r"|metagenome|noname|ambiguous taxa|environmental samples?|no blast hit|no hit)\b"
    # A numbered one, such as 'Incertae_Sedis_XI', is a real family.
    r"|\bincertae sedis$|^(others?|none|bacterium|sp\.?)$| sp\.?$"
)
# A rank filled with another rank's name: q2-annotate's 'o__containing g__X', or 'g__f__X'.
_BORROWED = re.compile(r"(containing[ _])?[a-z]{1,3}__")
_ORGANELLES = {"chloroplast": "Chloroplast", "mitochondria": "Mitochondria", "mitochondrion": "Mitochondria"}
_PR2_ORGANELLES = {"plas": "Chloroplast", "mito": "Mitochondria"}

_BINOMIAL = re.compile(r"(?:Candidatus )?(?P<genus>[A-Z][a-z]+) (?!sensu )[a-z]{2,}")
# 'mouse gut' or 'marine sediment', but not 'longum subsp. infantis' or 'sp. K12'.
_HABITAT = re.compile(r"(?!sp\b)[a-z-]+ (?!(subsp|ssp|var|pv|bv|serovar|group|complex)\b)")
_COMMON_HOST = re.compile(
    "Arabidopsis|Bos|Brassica|Danio|Drosophila|Gallus|Glycine|Homo|Hordeum|Medicago|Mus|Nicotiana|Oryza|"
    "Phaseolus|Rattus|Solanum|Sorghum|Sus|Triticum|Vitis|Zea"
)


def split_lineage(text: str) -> list[str]:
    """The fields as written, prefixes and all, less the root."""
    fields = [field.strip(" \"'") for field in _SEPARATOR.split(tidy(text))]
    while len(fields) > 1 and fields[0].casefold() in _ROOTS:
        del fields[0]
    return fields


def _name(field: str, above: str) -> str:
    # PR2 fills a rank by adding an X to the name above. GTDB's 'Clostridium_X' is a real genus.
    if _BORROWED.match(field) or (above and field in (f"{above}_X", f"{above}X")):
        return ""
    name = _CONFIDENCE.sub("", field).strip(" _\"'")
    return "" if is_missing(name) or _PLACEHOLDER.search(name.replace("_", " ").casefold()) else name


@lru_cache(maxsize=2**15)
def has_prefixes(text: str) -> bool:
    return any(_PREFIX.match(field) for field in split_lineage(text))


def _field_names(fields: Sequence[str]) -> list[str]:
    """Each field's name without its prefix; "" for a placeholder."""
    bare = [_PREFIX.sub("", field, count=1) if _PREFIX.match(field) else field for field in fields]
    return [_name(field, above) for field, above in zip(bare, ["", *bare], strict=False)]


@lru_cache(maxsize=2**15)
def place_fields(text: str) -> Placing:
    """The rank of each field of ``split_lineage``. Prefixes decide, since databases skip and add ranks."""
    fields = split_lineage(text)
    if not has_prefixes(text):
        return place_names(_field_names(fields))
    places: list[int | None] = []
    rank = -1
    for field in fields:
        place: int | None = rank + 1
        prefix = _PREFIX.match(field)
        if prefix:
            letters = (prefix["letters"] or "").lower()
            # Strains, suborders, supergroups and UNITE's species hypotheses have no place.
            place = int(prefix["level"]) if prefix["level"] else _RANK_OF_PREFIX.get(letters)
            if letters == "f" and len(RANKS) - 1 in places:
                place = None  # NCBI's forma shares the family's prefix.
        if place is not None:
            rank = place
        places.append(place if rank < len(RANKS) else None)
    return Placing(tuple(places))


@lru_cache(maxsize=2**15)
def parse_lineage(text: str) -> Lineage:
    """Its name at each rank."""
    names = [""] * len(RANKS)
    fields = split_lineage(text)
    for rank, name in zip(place_fields(text).ranks, _field_names(fields), strict=True):
        # NCBI's kingdom follows the domain. Only eukaryotes go by their kingdom in other databases.
        if rank is not None and (rank or names[0].casefold() not in ("bacteria", "archaea", "viruses")):
            names[rank] = name or names[rank]
    curated = "|" in text or any(field[:3].lower() == "k__" for field in fields)
    if names[-1] and not _is_own_species(names, curated):
        names[-1] = ""
    return tuple(names)


def parse_lineages(texts: Sequence[str]) -> list[Lineage]:
    return [parse_lineage(text) for text in texts]


def _is_own_species(names: Sequence[str], curated: bool) -> bool:
    """SILVA's species field is whatever the submitter typed: often the host, or the habitat.

    Only SILVA's spelling is doubted in full, since MetaPhlAn and NCBI do keep species under other genera
    ('g__Blautia|s__Ruminococcus_torques').
    """
    species = names[-1].replace("_", " ")
    if names[0].casefold().startswith("vir"):
        return True
    if organelle(names):
        return False
    binomial = _BINOMIAL.match(species)
    if binomial is None:
        return curated or not any(names[:-1]) or not _HABITAT.match(species)
    if any(binomial["genus"] in name for name in names[:-1]):
        return True
    prokaryote = names[0].casefold() in ("bacteria", "archaea")
    if prokaryote and _COMMON_HOST.fullmatch(binomial["genus"]):
        return False
    return curated or not any(names[:-1])


def organelle(lineage: Sequence[str]) -> str:
    """'Chloroplast', 'Mitochondria' or ""."""
    for name in lineage:
        if kind := _ORGANELLES.get(name.casefold()) or _PR2_ORGANELLES.get(name.partition(":")[2]):
            return kind
    return ""


def are_lineages(feature_ids: Sequence[str]) -> bool:
    """Whether most IDs are lineages, as in a collapsed table."""

    def is_lineage(text: str) -> bool:
        # A bar alone is no evidence: accessions such as 'gi|1234' have one too.
        several = ";" in text or ("|" in text and is_top(parse_lineage(text)[0]))
        return several or ("__" in text and has_prefixes(text))

    return 2 * sum(map(is_lineage, feature_ids)) > len(feature_ids)


def cut_at_rank(text: str, rank: str) -> list[str] | None:
    """The fields as written, down to that of the rank. None if no field has that rank."""
    places = place_fields(text).ranks
    if RANKS.index(rank) not in places:
        return None
    fields = written_fields(text)
    roots = len(fields) - len(places)
    return fields[: roots + places.index(RANKS.index(rank)) + 1]


def written_fields(text: str) -> list[str]:
    return [field.strip() for field in _SEPARATOR.split(text)]


def lineage_label(text: str) -> str:
    """Its ``deepest_name`` or, where the lowest ranks cannot be told, its last name with no rank."""
    lineage = parse_lineage(text)
    if len(RANKS) - 1 not in place_fields(text).untold or organelle(lineage):
        return deepest_name(lineage)
    return next((name for name in reversed(_field_names(split_lineage(text))) if name), "")


def deepest_name(lineage: Lineage) -> str:
    """'Akkermansia muciniphila', 'Blautia', 'Lachnospiraceae (family)'; "" if no rank has a name."""
    if kind := organelle(lineage):
        return kind  # The names below it are those of plants.
    *higher, genus, species = lineage
    if species:
        species = species.replace("_", " ")
        # Greengenes gives the epithet alone.
        return f"{genus} {species}" if genus and species[0].islower() else species
    if genus:
        return genus
    named = [f"{name} ({rank})" for rank, name in zip(RANKS, higher, strict=False) if name]
    return named[-1] if named else ""
