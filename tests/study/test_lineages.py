import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from q2_robregcc.study.taxonomy.features import (
    feature_labels,
    find_lineages,
    groups_at_rank,
    groups_from_labels,
)
from q2_robregcc.study.taxonomy.lineages import parse_lineage
from q2_robregcc.study.taxonomy.subcompositions import POOLED_GROUP

seeded = settings(derandomize=True, deadline=None, database=None)

PLACEHOLDERS = ["", "uncultured", "unidentified", "Incertae_sedis", "Helotiales_fam_Incertae_sedis", "NA"]
PLACEHOLDERS += ["uncultured bacterium", "gut_metagenome", "Ambiguous_taxa", "Clostridiales_unclassified"]
PREFIXES = [[f"{letter}__" for letter in letters] for letters in ("kpcofgs", "dpcofgs")]
PREFIXES += [[f"D_{level}__" for level in range(7)], [""] * 7]
TAXA = [
    "Bacteria",
    "Firmicutes_A",
    "[Ruminococcus]",
    "UCG-005",
    "Incertae_Sedis_XI",
    "Clostridium sensu stricto 1",
]


@seeded
@given(
    st.lists(st.sampled_from(TAXA + PLACEHOLDERS), min_size=1, max_size=7),
    st.sampled_from(PREFIXES),
    st.sampled_from([";", "; ", " ; ", "|"]),
    st.booleans(),
)
def test_every_dialect_gives_the_same_names(names, prefixes, separator, trailing):
    if not prefixes[0]:  # With no prefix or ending, only the domain shows where the ranks start.
        names = ["Bacteria", *(name.replace("Bacteria", "Firmicutes_A") for name in names[1:])]
    text = separator.join(map(str.__add__, prefixes, names)) + separator * trailing
    expected = [name if name in TAXA else "" for name in names] + [""] * (7 - len(names))
    assert parse_lineage(text) == tuple(expected)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("Unassigned;__;__", {}),
        ("k__Bacteria; o__Bacteroidales", {0: "Bacteria", 3: "Bacteroidales"}),
        ("sk__Bacteria;k__;p__Firmicutes", {0: "Bacteria", 1: "Firmicutes"}),
        ("k__Fungi;g__Mucor;s__Mucor_sp;sh__SH1188.08FU", {0: "Fungi", 5: "Mucor"}),
        ('Root;Bacteria(100);"Bacteroidetes"(97);', {0: "Bacteria", 1: "Bacteroidetes"}),
        ("D_0__Eukaryota;D_9__Aves", {0: "Eukaryota"}),
    ],
)
def test_irregular_lineages(text, named):
    assert parse_lineage(text) == tuple(named.get(rank, "") for rank in range(7))


def test_placeholders_and_namesakes_never_form_one_named_group():
    lineages = [
        "f__Lachnospiraceae; g__Clostridium",
        "f__Lachnospiraceae; g__Clostridium; s__hathewayi",
        "f__Clostridiaceae; g__Clostridium",
        "f__Lachnospiraceae; g__uncultured",
        "f__Clostridiaceae",
        "",
    ]
    groups, notices = groups_at_rank(list("abcdef"), lineages, "genus")
    assert groups == [
        *["Clostridium (Lachnospiraceae)"] * 2,
        "Clostridium (Clostridiaceae)",
        *[POOLED_GROUP] * 3,
    ]
    assert "separate groups: Clostridium" in notices[0]
    assert "3 features with no genus: d, e, f" in notices[1]


GUT = "Bacteria,Bacillota,Clostridia,Lachnospirales,Lachnospiraceae,Blautia"
BELOW = "Clostridia;Lachnospirales;Lachnospiraceae;Blautia"


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (f"Bacteria;Bacillati;Bacillota;{BELOW};", GUT),
        (f"Bacteria;Incertae Sedis;Bacillota;{BELOW}", GUT),
        (f"cellular organisms;Bacteria;Terrabacteria group;Bacillota;{BELOW}", GUT),
        (f"Bacteria;Bacteria_none;Firmicutes;{BELOW}", GUT.replace("Bacillota", "Firmicutes")),
        (f"Bacteria;Unheard;Firmicutes;{BELOW}", GUT.replace("Bacillota", "Firmicutes")),
        (f"Bacillota;{BELOW}", GUT.removeprefix("Bacteria")),
        ("Lachnospiraceae;Blautia", ",,,,Lachnospiraceae,Blautia"),
        ("Archaea;Methanobacteriati", "Archaea"),
        ("Unclassified;Unknown;Unknown;Unknown;Unknown;Unknown;Unknown;Unknown", ""),
        (
            "Bacteria;Bacillati;Bacillota;Clostridia;Eubacteriales;Intestinimonas;Intestinimonas timonensis",
            "Bacteria,Bacillota,Clostridia,Eubacteriales,,Intestinimonas,Intestinimonas timonensis",
        ),
        (
            "Bacteria;Actinobacteria;Actinobacteria;Actinobacteridae;Actinomycetales;Micrococcineae;"
            "Micrococcaceae;Rothia",
            "Bacteria,Actinobacteria,Actinobacteria,Actinomycetales,Micrococcaceae,Rothia",
        ),
        (
            "Bacteria;Pseudomonadota;Gammaproteobacteria;Enterobacterales;Enterobacteriaceae;"
            "Klebsiella/Raoultella group;Klebsiella",
            "Bacteria,Pseudomonadota,Gammaproteobacteria,Enterobacterales,Enterobacteriaceae,Klebsiella",
        ),
        (
            "Eukaryota;Opisthokonta;Fungi;Dikarya;Basidiomycota;Agaricomycotina;Agaricomycetes;"
            "Agaricomycetidae;Agaricales;Agaricineae;Agaricaceae;Lepiota",
            "Fungi,Basidiomycota,Agaricomycetes,Agaricales,Agaricaceae,Lepiota",
        ),
        (
            "Eukaryota;Metazoa;Chordata;Mammalia;Primates;Hominidae;Homo",
            "Metazoa,Chordata,Mammalia,Primates,Hominidae,Homo",
        ),
        ("d__Bacteria;p__Bacillota;c__Unspecified;o__Unspecified", "Bacteria,Bacillota"),
    ],
)
def test_endings_place_the_ranks(text, names):
    assert ",".join(parse_lineage(text)).rstrip(",") == names


@pytest.mark.parametrize(
    "text",
    [
        "Bacteria;Chloroflexi;Anaerolineae;Anaerolineales;Anaerolineaceae;Longilinea",
        "Bacteria;Patescibacteria;Saccharimonadia;Saccharimonadales;Saccharimonadales;Saccharimonadales",
        "Bacteria;Bacteroidota;Bacteroidia;Bacteroidales;Muribaculaceae;Muribaculaceae",
        "Bacteria;Bacteroidota;Bacteroidia;Flavobacteriales;NS9 marine group",
        "Bacteria;Firmicutes;Clostridia;Lachnospirales;Lachnospiraceae;Lachnospiraceae NK4A136 group",
        "Bacteria;Actinobacteriota;Actinomycetes;Frankiales;Sporichthyaceae;hgcI clade",
        "Bacteria;Planctomycetota;Planctomycetes;Pirellulales;Pirellulaceae;Pirellula",
        "Bacteria;Cyanobacteria;Oscillatoriophycideae;Chroococcales;Xenococcaceae",
        "Archaea;Crenarchaeota;Thaumarchaeota;Nitrososphaerales",
    ],
)
def test_misleading_endings_move_no_rank(text):
    assert ";".join(parse_lineage(text)).rstrip(";") == text


@pytest.mark.parametrize(
    "text", ["Firmicutes;Bacilli", "Eukaryota;TSAR;Alveolata;Ciliophora;Spirotrichea;A;B;C;D"]
)
def test_ranks_that_cannot_be_told_stop_and_leave_a_label(text):
    with pytest.raises(ValueError, match="phylum cannot be told in 1 of the 1"):
        groups_at_rank(["a"], [text], "phylum")
    assert feature_labels(["a"], [text]) == [text.rpartition(";")[2]]


def test_a_rank_needs_lineages_that_reach_it():
    with pytest.raises(ValueError, match="needs a taxonomy"):
        groups_at_rank(["a", "b"], ["", ""], "order")
    with pytest.raises(ValueError, match="No feature has a taxon at the rank genus"):
        groups_at_rank(["a"], ["k__Bacteria; p__Firmicutes"], "genus")


def test_finding_lineages():
    collapsed = ["k__Bacteria;p__Firmicutes", "Unassigned;__"]
    assert find_lineages(collapsed, None)[0] == collapsed
    assert "was not used" in find_lineages(collapsed, {"asv": "k__Bacteria"})[1][0]
    assert find_lineages(["gi|1", "gi|2"], None) == (["", ""], [])
    lineages, (notice,) = find_lineages(["a", "b"], {"a": "k__Bacteria"})
    assert lineages == ["k__Bacteria", ""]
    assert "1 feature of the table (b)" in notice
    with pytest.raises(ValueError, match=r"share no feature ID.*leading zeros"):
        find_lineages(["007"], {"7": "k__Bacteria"})


def test_own_groups_are_taken_at_their_word():
    labels = {"a": "unclassified", "b": 2.0, "c": "NA", "d": float("nan")}
    groups, notices = groups_from_labels(list("abcde"), labels)
    assert groups == ["unclassified", "2", *[POOLED_GROUP] * 3]
    assert "(e)" in notices[0]
    assert "c, d, e" in notices[1]
    with pytest.raises(ValueError, match="differ only by case"):
        groups_from_labels(["a", "b"], {"a": "Oral", "b": "oral"})


def test_labels_show_the_deepest_informative_rank():
    features = {
        "1": ("g__Akkermansia; s__muciniphila", "Akkermansia muciniphila"),
        "2": ("g__Escherichia; s__Escherichia_coli", "Escherichia coli"),
        "3": ("f__Lachnospiraceae; g__uncultured; s__", "Lachnospiraceae (family)"),
        "4": ("g__Blautia; s__uncultured_bacterium", "Blautia [4]"),
        "0123456789abcdef" * 2: ("g__Blautia", "Blautia [01234567]"),
        "6": ("Unassigned", "6"),
        "s_Blautia_obeum": ("g__Blautia", "s_Blautia_obeum"),
        "f__B;g__Dorea": ("f__B;g__Dorea", "Dorea [2]"),
        "f__A;g__Dorea": ("f__A;g__Dorea", "Dorea [1]"),
    }
    lineages, labels = zip(*features.values(), strict=True)
    assert tuple(feature_labels(list(features), lineages)) == labels


@seeded
@given(
    st.dictionaries(
        st.sampled_from(["1", "2", "A", "A [1]", "A [2]", "g__A", "f__B;g__A", "a" * 32, "a" * 33])
        | st.text(min_size=1),
        st.sampled_from(["", "g__A", "f__B;g__A"]) | st.text(),
    )
)
def test_labels_are_unique_whatever_the_order(taxonomy):
    ids, lineages = list(taxonomy), list(taxonomy.values())
    labels = feature_labels(ids, lineages)
    assert len(set(labels)) == len(ids)
    assert feature_labels(ids[::-1], lineages[::-1]) == labels[::-1]
