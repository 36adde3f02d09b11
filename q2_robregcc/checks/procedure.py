"""A table and its subjects → the three tests → one verdict per sample."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from scipy import sparse

from q2_robregcc._version import __version__
from q2_robregcc.checks.lines import SPILLS
from q2_robregcc.checks.spills import Line, find_spills
from q2_robregcc.checks.swaps import SWAPS, cosines, find_swaps
from q2_robregcc.checks.tables import function_notices, read_blanks, read_groups, usable
from q2_robregcc.notices import Notice
from q2_robregcc.records.checks import CONTAMINATED, DUPLICATE, NONE, SWAPPED, Checks
from q2_robregcc.runtime import one_blas_thread, warn
from q2_robregcc.study.cleaning.twins import TWINS, twin_sets
from q2_robregcc.study.metadata.alignment import check_numbering
from q2_robregcc.study.metadata.limits import check_limit
from q2_robregcc.study.ordering import canonical_order, id_ranks
from q2_robregcc.study.sampling import joined
from q2_robregcc.study.study import pick
from q2_robregcc.study.table.abundances import dense_columns, prevalence, richness, sample_totals
from q2_robregcc.study.table.memory import check_memory
from q2_robregcc.study.table.tables import read_table, repeated
from q2_robregcc.study.wording import EXAMPLES, count, explained_by, naming, quoted

_FOR_TWINS = 0.2  # of the level
_NEIGHBOURS = 30
_NEAR_COPY = 0.8  # of two samples' reads are alike
_LINES = ["sample", "feature", "share", "source_share"]
_LIKENESS = ["sample", "other", "likeness"]
_SENSITIVITY = ["problem", "share", "found"]
_BYTES_PER_VALUE, _BYTES_PER_PAIR = 80, 20  # the second only in the search for swaps


def check_samples(
    X: Any,
    groups: Any = None,
    level: float = 0.05,
    n_jobs: int | None = 1,
    *,
    clusters: Any = None,
    blanks: Any = None,
    taxonomy: Any = None,
) -> Checks:
    """Find the samples that are swapped, contaminated by another, or duplicates. No outcome is needed.

    Parameters
    ----------
    X : DataFrame, array or sparse matrix of shape (n_samples, n_features)
        Counts or proportions, before any filtering or summing: rare features carry the evidence.
    groups : Series or array of shape (n_samples,), optional
        The subjects. With them swaps are looked for, and one subject's samples may resemble each other.
    level : float, default=0.05
        The chance that any sample is flagged, if none is faulty.
    n_jobs : int, default=1
        Threads; -1 uses every core. The result does not depend on it.
    clusters : Series or array of shape (n_samples,), optional
        Cages or households. Their members share microbes, so neither a swap nor a spill is looked for among
        them, though a copy is.
    blanks : Series or array of shape (n_samples,), optional
        True for the negative controls. They show which taxa come from reagents, and are not checked.
    taxonomy : Series, mapping or sequence, optional
        The features' lineages, as for a fit. They show whether the table counts reads at several ranks.

    Returns
    -------
    Checks
        ``samples`` has a row per sample, in the order of ``X``. ``summary()`` says what was found, and what
        could have been.
    """
    if not (isinstance(level, Real) and 0 < level < 1):
        raise ValueError(f"The level must be above 0 and below 1, as 0.05 is, but got {level!r}.")
    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs):
        raise ValueError(f"n_jobs must be a number of threads, or -1 for every core, but got {n_jobs!r}.")
    table = read_table(X)
    check_limit("The table", len(table.sample_ids), "samples", "Check each sequencing run by itself.")
    twice = repeated(table.sample_ids)
    if twice:
        raise ValueError(f"The table repeats sample IDs: {quoted(twice, EXAMPLES)}. Rename them.")
    for role, argument in {"subjects": groups, "clusters": clusters, "blanks": blanks}.items():
        check_numbering(X, argument, role)
    name, labels, notices = read_groups(table, groups, "subject")
    cluster, housing, _ = read_groups(table, clusters, "cluster")
    blank = read_blanks(table, blanks)
    with explained_by(notices):
        rows, matrix, reagents = usable(table, taxonomy, blank, notices)

    samples = pd.DataFrame(
        {"problem": NONE, "belongs_to": None, "source": None, "share": np.nan, "p_value": 1.0},
        index=pd.Index(table.sample_ids, dtype=object),
    )
    samples = samples.assign(
        exchanged_with=None,
        labelled_as=labels,
        checked=False,
        source_subject=None,
        source_copy=None,
        blank=blank,
    )
    lines = pd.DataFrame(columns=_LINES)
    likeness = pd.DataFrame(columns=_LIKENESS)
    sensitivity = pd.DataFrame(columns=_SENSITIVITY)
    functions = function_notices(matrix, table.feature_ids)
    notices += functions
    if not functions:
        order = canonical_order(matrix, pick(table.sample_ids, rows))
        rows = rows[order]
        columns = canonical_order(matrix.T, table.feature_ids)[::-1]  # Ties then favour the more widespread.
        matrix = matrix[order][:, columns].sorted_indices()
        checked = samples.iloc[rows].assign(checked=True)
        _check_memory(matrix, _has_repeats(checked["labelled_as"]))
        shares = sparse.csr_matrix(sparse.diags(1 / sample_totals(matrix)) @ matrix).sorted_indices()
        homes = pd.factorize(housing[rows])[0]
        with one_blas_thread():
            likeness, sensitivity = _test(checked, homes, matrix, shares, level, effective_n_jobs(n_jobs))
        _describe_sources(checked, shares)
        lines = _lines(checked, shares, pick(table.feature_ids, columns))
        samples = pd.concat([checked, samples.drop(checked.index)]).loc[samples.index]
        if name is not None:
            notices += _subject_notices(name, samples["labelled_as"][~blank], checked["labelled_as"])
        notices += _ambiguity_notices(checked)
    result = Checks(
        version=__version__,
        level=float(level),
        subject=name,
        samples=samples,
        lines=lines,
        likeness=likeness,
        sensitivity=sensitivity,
        notices=tuple(notices),
        cluster=cluster,
        reagents=reagents,
    )
    warn(result.notices)
    return result


def _subject_notices(name: str, subjects: pd.Series, checked: pd.Series) -> list[Notice]:
    """Of the samples that could not be checked for swaps. ``subjects`` are by sample ID."""
    notices = []
    lacking = subjects.index[subjects.isna()]
    if len(lacking):
        lead = f"With no {name!r}, {count(len(lacking), 'sample')} could not be checked for swaps"
        notices.append(naming("subjects-lacking", lead, lacking, most=EXAMPLES))
    if not _has_repeats(checked):
        cause = "too few subjects" if checked.dropna().duplicated().any() else "no repeated subject"
        needed = f"That takes two subjects, and {SWAPS.fewest} samples that share theirs with another."
        text = f"Swaps were not looked for, since {name!r} has {cause}. {needed}"
        notices.append(Notice("swaps-unchecked", text))
    return notices


def _ambiguity_notices(checked: pd.DataFrame) -> list[Notice]:
    in_pairs = checked["labelled_as"].map(checked["labelled_as"].value_counts()) == 2
    unsure = checked.index[in_pairs & (checked["problem"] == SWAPPED)]
    lead = "Where a subject's only two samples disagree, either may be the wrong one. Check the records of"
    return [naming("swaps-ambiguous", lead, unsure, most=EXAMPLES)] if len(unsure) else []


def _check_memory(matrix: sparse.csr_matrix, pairs: bool) -> None:
    samples = matrix.shape[0]
    needed = _BYTES_PER_VALUE * matrix.nnz + samples * (_BYTES_PER_PAIR * samples * pairs + 16_000)
    check_memory(needed, f"Checking {samples:,} samples", "Check each sequencing run or cohort by itself.")


def _test(
    samples: pd.DataFrame,
    housing: np.ndarray,
    matrix: sparse.csr_matrix,
    shares: sparse.csr_matrix,
    level: float,
    threads: int,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fill in ``samples``, and return the record's ``likeness`` and ``sensitivity``.

    ``housing`` has each sample's cluster, or −1.
    """
    ids, (codes, names) = samples.index.to_numpy(), pd.factorize(samples["labelled_as"])
    subjects = np.where(codes >= 0, codes, len(names) + np.arange(codes.size))
    clusters = joined(subjects, np.where(housing >= 0, housing, -1 - np.arange(codes.size)))
    with_swaps = _has_repeats(samples["labelled_as"])
    weight = (1 - _FOR_TWINS) / (1 + with_swaps)  # of the level, for spills and for swaps
    likeness, sensitivity = [], []

    if with_swaps:
        known = np.flatnonzero(codes >= 0)
        alike = cosines(shares[known])
        swaps = find_swaps(alike, richness(shares)[known], codes[known], weight * level)
        homes = clusters[np.unique(subjects, return_index=True)[1]]
        swaps.p_values[(homes[swaps.owners] == clusters[known]) & (swaps.owners != codes[known])] = 1
        samples.loc[ids[known], "p_value"] = np.minimum(swaps.p_values / weight, 1)
        sensitivity.append((SWAPPED, np.nan, swaps.found))
        for place in np.flatnonzero(swaps.p_values / weight <= level):
            row, owner, partner = known[place], swaps.owners[place], swaps.partners[place]
            found = SWAPPED, names[owner], ids[known[partner]] if partner >= 0 else None
            samples.loc[ids[row], ["problem", "belongs_to", "exchanged_with"]] = found
            others = np.flatnonzero(np.isin(codes[known], (codes[row], owner)) & (known != row))
            likeness += [(ids[row], ids[known[other]], float(alike[place, other])) for other in others]
            if partner >= 0:  # A lone one may resemble its owner because most of it was spilt from there.
                subjects[subjects == subjects[row]] = subjects[known[partner]]

    lines, spills = find_spills(shares, joined(subjects, clusters), threads)
    lines = _with_copies(
        [each._replace(p_value=each.p_value / weight) for each in lines], matrix, shares, subjects
    )
    p_values = samples["p_value"].to_numpy(copy=True)
    for line in lines:
        if level < line.p_value < p_values[line.target]:
            p_values[line.target] = line.p_value
    samples["p_value"] = p_values
    flagged = [each for each in lines if each.p_value <= level]
    faulty = p_values <= level
    faulty[[each.target for each in flagged if each.share < SPILLS.copy]] = True
    for line in _one_each(flagged, faulty, id_ranks(ids)):
        owner = samples["belongs_to"].iloc[line.target]
        if owner is not None and owner != samples["labelled_as"].iloc[line.source]:
            continue  # The spill does not explain the wrong label, which matters more.
        problem = DUPLICATE if line.share >= SPILLS.copy else CONTAMINATED
        samples.loc[ids[line.target], "problem":"source"] = problem, None, ids[line.source]
        samples.loc[ids[line.target], "share":"exchanged_with"] = line.share, line.p_value, None
    sound = np.flatnonzero(samples["problem"] == NONE)
    sensitivity += [(CONTAMINATED, *each) for each in spills.found(sound, weight * level).items()]
    likeness = [row for row in likeness if samples.at[row[0], "problem"] == SWAPPED]
    return pd.DataFrame(likeness, columns=_LIKENESS), pd.DataFrame(sensitivity, columns=_SENSITIVITY)


def _has_repeats(subjects: pd.Series) -> bool:
    sizes = subjects.value_counts()
    return bool(sizes.size > 1 and sizes[sizes > 1].sum() >= SWAPS.fewest)


def _one_each(lines: list[Line], faulty: np.ndarray, ranks: np.ndarray) -> list[Line]:
    """A sample's best line. Of a pair's two directions, the one with more evidence counts."""
    pairs: dict[frozenset[int], Line] = {}
    for line in sorted(lines, key=lambda line: -line.evidence):
        # Either may be the original: the one with no other fault, or else the one whose ID comes first.
        if line.share >= SPILLS.copy:
            source, target = sorted(line[:2], key=lambda row: (faulty[row], ranks[row]))
            line = line._replace(source=source, target=target)
        pairs.setdefault(frozenset(line[:2]), line)
    # A sample that is mostly one specimen and partly another is contaminated by the second.
    ordered = sorted(pairs.values(), key=lambda line: line.share > 2 / 3)
    return list({line.target: line for line in reversed(ordered)}.values())


def _with_copies(
    lines: list[Line], matrix: sparse.csr_matrix, shares: sparse.csr_matrix, subjects: np.ndarray
) -> list[Line]:
    """Add the copies within counting noise. One subject's replicates are sound, unless they are identical."""
    common = np.argsort(-prevalence(shares), kind="stable")[: TWINS.compared]
    roots, twins = np.sqrt(dense_columns(shares, slice(None), common)), {}
    for first, *others in twin_sets(matrix, np.zeros(len(subjects))):
        for row in others:
            p_value = _chance_of_nearness(roots, first, row, others) / _FOR_TWINS
            if p_value == 0 or subjects[row] != subjects[first]:
                twins[frozenset((first, row))] = Line(row, first, 1.0, np.inf, p_value, True)
    judged = list(twins.values())
    for line in lines:
        if frozenset(line[:2]) in twins:
            line = line._replace(share=1.0)
        elif line.copy and line.p_value < 1:  # Cultures or inbred mice can all be this alike.
            chance = _chance_of_nearness(roots, line.source, line.target, [line.target])
            line = line._replace(p_value=max(line.p_value, chance))
        judged.append(line)
    return judged


def _chance_of_nearness(roots: np.ndarray, row: int, other: int, copies: list[int]) -> float:
    """That any sample has a neighbour so much nearer than its next, apart from its ``copies``.

    Where samples fill d dimensions, the log of a sample's second distance over its first is exponential, with
    rate d (Facco et al. 2017). Its further neighbours give d (Levina and Bickel 2004), and the error of that
    estimate turns the exponential into a power law.
    """
    distances = np.linalg.norm(roots - roots[row], axis=1)
    beyond = np.sort(np.delete(distances, [row, *copies]))[:_NEIGHBOURS].clip(1e-9)
    if distances[other] < 1e-9 or beyond.size < 3:
        return float(distances[other] >= 1e-9)
    spread, gap = np.log(beyond[-1] / beyond).sum() + 1e-9, max(np.log(beyond[0] / distances[other]), 0)
    return float(len(roots) * (spread / (spread + gap)) ** (beyond.size - 1))


def _describe_sources(samples: pd.DataFrame, shares: sparse.csr_matrix) -> None:
    """Fill in each source's subject, and any third sample that is so like the source as to stand for it."""
    by_feature = shares.tocsc()
    for sample, source in samples["source"].dropna().items():
        pair = samples.index.get_indexer([sample, source])
        theirs = shares[pair[1]]
        common = by_feature[:, theirs.indices]
        common.data = np.minimum(common.data, np.repeat(theirs.data, np.diff(common.indptr)))
        overlaps = sample_totals(common)
        overlaps[pair] = 0
        samples.loc[sample, "source_subject"] = samples.at[source, "labelled_as"]
        if overlaps.max() >= _NEAR_COPY:
            samples.loc[sample, "source_copy"] = samples.index[overlaps.argmax()]


def _lines(samples: pd.DataFrame, shares: sparse.csr_matrix, feature_ids: tuple[str, ...]) -> pd.DataFrame:
    """The evidence for each source: its commonest features, in both samples."""
    rows = []
    for sample, source in samples["source"].dropna().items():
        own, theirs = shares[samples.index.get_indexer([sample, source])].toarray()
        shown = np.argsort(-theirs, kind="stable")[: min(np.count_nonzero(theirs), SPILLS.compared)]
        rows += [(sample, feature_ids[j], own[j], theirs[j]) for j in shown]
    return pd.DataFrame(rows, columns=_LINES)
