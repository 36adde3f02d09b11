"""A new table → the columns of the table that a model was fitted on.

IDs such as ASV1, ASV2, … are dealt anew in each sequencing run. But databases also spell, rename and split
taxa, so two names count as different only if each taxonomy uses both of them at that rank.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from q2_robregcc.notices import ROUTINE, WARNING, Notice
from q2_robregcc.study.cleaning.redundant_features import emptied, repeated_features
from q2_robregcc.study.metadata.alignment import near_matches
from q2_robregcc.study.prediction.missing import NewTable
from q2_robregcc.study.table.abundances import Composition, sample_totals
from q2_robregcc.study.table.tables import CheckedTable, position_ids
from q2_robregcc.study.taxonomy.features import check_listed, check_rank_told, read_lineages
from q2_robregcc.study.taxonomy.lineages import RANKS, parse_lineage
from q2_robregcc.study.taxonomy.ranks import rank_nouns
from q2_robregcc.study.taxonomy.taxa import as_in_model, members_of, taxon_labels
from q2_robregcc.study.wording import EXAMPLES, count, listing, quoted


def by_feature(
    table: CheckedTable, feature_ids: Sequence[str] | None, width: int, composition: Composition
) -> tuple[NewTable, np.ndarray, list[Notice]]:
    """Extra features dropped and missing ones zero; the samples' totals before that; and notices."""
    if feature_ids is None and table.has_feature_ids and set(table.feature_ids) == set(position_ids(width)):
        # A frame with pandas' default column numbers, reordered since training.
        feature_ids = position_ids(width)
    if feature_ids is None or not table.has_feature_ids:
        if table.matrix.shape[1] != width:
            raise ValueError(
                f"X has {table.matrix.shape[1]} features, but RobRegCC is expecting {width} features as "
                "input. Give the training table's columns in their order, or use feature IDs on both sides."
            )
    elif tuple(feature_ids) != table.feature_ids:
        return _reordered(table, tuple(feature_ids), composition)
    known = position_ids(width) if feature_ids is None else feature_ids
    new = NewTable(table.matrix, known, np.zeros(width, bool))
    return new, sample_totals(composition.counted(table.matrix)), []


def _reordered(
    table: CheckedTable, known: tuple[str, ...], composition: Composition
) -> tuple[NewTable, np.ndarray, list[Notice]]:
    places = {feature: place for place, feature in enumerate(table.feature_ids)}
    source = np.array([places.get(feature, -1) for feature in known])
    present = np.flatnonzero(source >= 0)
    if len(present) == len(known) and not sparse.issparse(table.matrix):
        matrix = table.matrix.take(source, axis=1)
    else:
        # Sparse even for dense input: the training table may be far wider than this one.
        shared = sparse.csr_matrix(table.matrix[:, source[present]])
        matrix = sparse.csr_matrix(
            (shared.data, present[shared.indices], shared.indptr), (shared.shape[0], len(known))
        )
        matrix.sort_indices()
    missing = source < 0
    # What the fit left out is not missed, unless nothing else is there either.
    missing[list(composition.uncounted)] = composition.counted(missing[None]).all()

    extra = sorted(places.keys() - set(known))
    hint = near_matches([known[j] for j in np.flatnonzero(missing)], extra)
    if missing.all() and not set(known).isdisjoint(table.sample_ids):
        hint = "The table's sample IDs match instead, so it is transposed: swap its rows and columns."
    hint = hint or (
        "Make it as the training table was made: same region, trimming, database and rank. To predict "
        "across sequencing runs, fit with --p-rank."
    )
    if extra:
        hint = f"It has {quoted(extra, EXAMPLES)}, which the model never saw. {hint}"
    ignored = Notice(
        "features-ignored",
        f"Ignored {count(len(extra), 'feature')} that the model never saw: {listing(extra, 10)}.",
    )
    left_out = np.array([places[name] for name in composition.left_out if name in places], dtype=np.intp)
    return (
        NewTable(matrix, known, missing, bool(extra), hint, source=source),
        sample_totals(emptied(table.matrix, left_out)),
        [ignored] if extra else [],
    )


def by_taxon(
    table: CheckedTable, taxonomy: Any, taxa: Sequence[str], composition: Composition
) -> tuple[NewTable, np.ndarray, list[Notice]]:
    """As ``by_feature``, for a model of ``taxa``, which are lineages. The feature IDs may be any."""
    assert composition.rank is not None
    lineages, notices = read_lineages(taxonomy, table)
    if not any(lineages):
        raise ValueError(
            f"The model was fitted on {rank_nouns(composition.rank)[1]}, so it needs the new table's "
            f"taxonomy, and the feature IDs ({quoted(table.feature_ids, 3)}) are not lineages. Give "
            "--i-taxonomy (taxonomy=)."
        )
    left_out = set(composition.left_out)
    redundant = np.flatnonzero([name in left_out for name in table.feature_ids])
    if composition.checked:
        repeats, said = repeated_features(table, lineages, redundant[:0])
        redundant = np.union1d(redundant, repeats)
        # It is no news, if training went the same way.
        notices += [notice.with_weight(ROUTINE if left_out else WARNING) for notice in said]
    features = emptied(table.matrix, redundant)
    reads = np.asarray(features.sum(axis=0)).ravel()
    check_listed(lineages, reads)
    if composition.rank in RANKS:
        check_rank_told(lineages, composition.rank)

    parsed, moved = as_in_model(taxa, lineages)
    if moved:
        given, known = max(sorted(moved.items()), key=lambda pair: len(pair[0]))
        notices.append(
            Notice(
                "taxa-matched-by-name",
                f"Matched {count(len(moved), 'taxon', 'taxa')} by name, since the higher ranks differ from "
                f"those in training, as in {';'.join(given)!r} for {';'.join(known)!r}: "
                f"{listing(sorted(path[-1] for path in moved))}. Databases can draw a taxon's limits "
                "differently, so the training table's database is safest.",
            )
        )
    members = members_of(taxa, parsed)
    matrix = sparse.csr_matrix(features @ members)
    matrix.sort_indices()
    strangers = reads * (members.getnnz(axis=1) == 0)
    if strangers.any():
        share = strangers.sum() / reads.sum()
        notice = Notice(
            "features-ignored",
            f"Ignored {count(np.count_nonzero(strangers), 'feature')}, with {share:.1%} of the reads, in "
            f"taxa that the model never saw, such as {lineages[strangers.argmax()]!r}.",
            WARNING if share > 0.05 else ROUTINE,
        )
        notices.append(notice)
    hint = "Classify the new features with the same database and release as the training table's."
    new = NewTable(
        matrix, taxon_labels(taxa), members.getnnz(axis=0) == 0, strangers.any(), hint, of_taxa=True
    )
    return new, sample_totals(features), notices


# Deepest first. Nearly all features share a kingdom, and classifiers often disagree on species.
_DEPTHS = range(RANKS.index("genus"), 0, -1)
_GTDB_SUFFIX = re.compile(r"(_[A-Z]{1,2})?(_\d{3,})?$")
_FEWEST, _SHARE = 3, 1 / 3  # of the features that can be compared: more than reclassifying them would move


def check_identity(
    table: CheckedTable, new: NewTable, taxonomy: Any, trained: Sequence[str], weights: np.ndarray
) -> tuple[str, bool]:
    """Stop if the taxonomy contradicts the ``trained`` lineages. Else a finding, and whether it is sound."""
    if not any(trained):
        return "The model has no lineages to compare with it.", True
    if not table.has_feature_ids:  # Its columns are the model's.
        named = tuple(new.feature_ids) != position_ids(table.width)
        table = replace(table, feature_ids=tuple(new.feature_ids), has_feature_ids=named)
    try:
        given = read_lineages(taxonomy, table)[0]
    except ValueError as error:
        return f"Nor could it confirm that the IDs mean what they did in training. {error}", False

    names = {text: _plain_names(text) for text in {*trained, *given}}
    common = [
        ({names[text][depth] for text in set(trained)} & {names[text][depth] for text in set(given)}) - {""}
        for depth in range(len(RANKS))
    ]
    source = np.arange(table.width) if new.source is None else new.source
    compared, changed = 0, {}
    for column in np.argsort(-weights, kind="stable").tolist():
        if source[column] < 0:
            continue
        before, now = trained[column], given[source[column]]
        depth = next((d for d in _DEPTHS if {names[before][d], names[now][d]} <= common[d]), None)
        if depth is None:
            continue
        compared += 1
        if names[before][depth] != names[now][depth]:
            was, became = parse_lineage(before)[depth], parse_lineage(now)[depth]
            changed[column] = f"{new.feature_ids[column]} was {was} and is now {became}"

    if len(changed) >= _FEWEST and len(changed) > _SHARE * compared:
        raise ValueError(
            f"By the taxonomy, {len(changed):,} of the {compared:,} feature IDs that can be compared mean "
            f"other taxa than in training: {listing(changed.values(), EXAMPLES)}. The model matches features "
            "by ID, and IDs such as ASV1 are numbered anew in each run. To predict across runs, fit with a "
            "--p-rank such as genus (rank=). If the IDs truly are the same features, leave the taxonomy out."
        )
    if used := [example for column, example in changed.items() if weights[column] > 0]:
        return (
            f"It gives another taxon to {count(len(used), 'feature')} that the model relies on: "
            f"{listing(used, EXAMPLES)}. Check that the IDs mean the same in both tables."
        ), False
    if not compared:
        return (
            "It shares no names with the model's lineages. Check that the IDs mean the same in both tables."
        ), False
    return (
        f"It agrees with the model's lineages for {compared - len(changed):,} of the "
        f"{count(compared, 'feature')} that can be compared."
    ), True


def _plain_names(lineage: str) -> list[str]:
    """'[Ruminococcus]', 'Ruminococcus_B' and 'ruminococcus' are one name."""
    return [re.sub(r"[\W_]", "", _GTDB_SUFFIX.sub("", name)).casefold() for name in parse_lineage(lineage)]
