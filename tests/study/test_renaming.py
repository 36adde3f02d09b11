"""A model's taxa in another database's lineages."""

import numpy as np
import pandas as pd
import pytest

from q2_robregcc import RobustLogContrastClassifier
from q2_robregcc.study.taxonomy.lineages import parse_lineage
from q2_robregcc.study.taxonomy.taxa import as_in_model, members_of

OLD, NEW = "k__Bacteria;p__Firmicutes;c__C;o__O;", "d__Bacteria;p__Bacillota;c__C;o__Other;"


def matched(taxa, lineages):
    """Each new feature's place among the taxa, or −1."""
    members = members_of(taxa, as_in_model(taxa, lineages)[0]).toarray()
    return np.where(members.any(axis=1), members.argmax(axis=1), -1).tolist()


@pytest.mark.parametrize(
    ("taxa", "lineages", "places"),
    [
        (["f__A;g__Dorea", "f__A;g__"], ["f__A", "f__Renamed;g__Dorea", "f__A;g__Novel"], [1, 0, -1]),
        # Namesakes go by their families, or stay unmatched.
        (["f__A;g__Twin", "f__B;g__Twin"], ["f__B;g__Twin", "f__A;g__Twin", "f__Z;g__Twin"], [1, 0, -1]),
        (["f__A;g__Twin"], ["f__Y;g__Twin", "f__Z;g__Twin"], [-1, -1]),
        (["f__A;g__Twin", "f__B;g__Dorea"], ["f__B;g__Twin", "f__A;g__Novel"], [-1, -1]),
        (["f__A;g__UCG-005"], ["f__Z;g__UCG-005"], [-1]),
        (["f__A;g__Blautia"], ["f__A;g__Blautia_A"], [-1]),
        (["f__A;g__Escherichia;s__coli"], ["f__Z;g__Campylobacter;s__coli"], [-1]),
        (["f__A;g__Escherichia;s__coli"], ["f__Z;g__Escherichia;s__Escherichia_coli"], [0]),
    ],
)
def test_only_a_name_that_can_mean_one_taxon_is_matched(taxa, lineages, places):
    assert matched([OLD + taxon for taxon in taxa], [NEW + lineage for lineage in lineages]) == places


def test_namesakes_in_one_database_or_in_two_kingdoms_stay_apart():
    assert matched([OLD + "f__A;g__Twin", OLD + "f__B;g__Dorea"], [OLD + "f__B;g__Twin"]) == [-1]
    assert matched([OLD + "f__A;g__Morganella"], ["k__Fungi;p__P;c__Q;o__R;f__S;g__Morganella"]) == [-1]


def test_a_kingdom_leaves_the_domain_in_place_and_earlier_models_still_find_it():
    for start in ("d__Bacteria;k__Bacillati", "k__Bacteria|k__Bacillati", "sk__Bacteria;k__Bacillati"):
        assert parse_lineage(f"{start};p__Bacillota")[:2] == ("Bacteria", "Bacillota")
        earlier = ["k__Bacillati;p__", "k__Bacillati;p__Bacillota", "k__Bacteria;p__"]
        assert matched(earlier, [start, f"{start};p__Bacillota", "d__Bacteria"]) == [0, 1, 2]
    assert parse_lineage("d__Eukaryota;k__Fungi")[0] == "Fungi"


@pytest.mark.filterwarnings("ignore::q2_robregcc.estimators.StudyWarning")
def test_a_genus_model_predicts_alike_under_renamed_phyla(cases_dir):
    def read(name):
        return pd.read_csv(cases_dir / "renamed-phyla" / f"{name}.tsv", sep="\t", index_col=0)

    model = RobustLogContrastClassifier(rank="genus", taxonomy=read("taxonomy"))
    model.fit(read("table").T, read("metadata")["y"])
    same, *others = (
        model.predict_table(read("table-new").T, taxonomy=read(f"taxonomy-new-{name}"))
        for name in ("same", "phyla", "gtdb")
    )
    assert np.mean(same.values == np.resize(["control", "case"], len(same.values))) >= 0.9
    assert "Matched" not in " ".join(same.notices)
    for other in others:
        assert other.columns["probability_case"].tolist() == same.columns["probability_case"].tolist()
        assert "by name" in " ".join(other.notices)
