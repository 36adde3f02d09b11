"""Samples that are one specimen entered, or sequenced, more than once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from q2_robregcc.arrays import equal_rows
from q2_robregcc.notices import Notice
from q2_robregcc.study.sampling import components, joined
from q2_robregcc.study.table.abundances import (
    dense_columns,
    is_whole,
    prevalence,
    sample_totals,
    smallest_positive,
)
from q2_robregcc.study.table.tables import Matrix, row_blocks
from q2_robregcc.study.wording import count, listing


@dataclass(frozen=True)
class Twins:
    compared: int = 200  # features, the most widespread
    fewest: int = 10  # of them in a sample: simpler compositions can match by chance
    noise: float = 3.0  # χ² per feature that counting noise can reach, as where a feature has a read or two
    closer: float = 0.1  # of a sample's median distance from the others, so that mere noise has no twins
    apart: float = 0.2  # of its distance from the first sample past a full set: a crowd has some close pair
    largest: int = 6  # samples; more alike ones are a type of community, not a specimen
    fewest_units: int = 10  # that must be left to fill the folds


TWINS = Twins()


def join_twins(
    table: Matrix, outcome: np.ndarray, subjects: np.ndarray | None, sample_ids: Sequence[str]
) -> tuple[np.ndarray | None, list[Notice]]:
    """The subjects, with twins made one subject; and a notice, unless they were one already."""
    units = np.arange(len(outcome)) if subjects is None else subjects
    twins = [rows for rows in twin_sets(table, outcome) if np.ptp(units[rows])]
    if not twins:
        return subjects, []
    codes = np.arange(len(outcome))
    for rows in twins:
        codes[rows] = rows[0]
    merged = joined(units, codes)
    named = listing(" = ".join(sample_ids[row] for row in rows) for rows in twins)
    found = f"Found {count(len(twins), 'set')} of twin samples, so alike that each is probably one specimen"
    if merged.max() + 1 < TWINS.fewest_units:
        raise ValueError(
            f"{found}: {named}. The study is too small to hold each set out together, and apart they would "
            "make the results look better than they are. Keep one sample of each set, or give its samples "
            "one subject with --p-subject (groups=)."
        )
    return merged, [
        Notice(
            "twins-joined",
            f"{found}. Each set is held out together; remove copies that are mistakes: {named}.",
            count=len(twins),
        )
    ]


def twin_sets(table: Matrix, outcome: np.ndarray) -> list[np.ndarray]:
    """Twins have the same proportions, or the same outcome and proportions within counting noise."""
    columns = np.argsort(-prevalence(table), kind="stable")[: TWINS.compared]
    totals = sample_totals(table)
    roots = np.sqrt(dense_columns(table, slice(None), columns) / totals[:, None])
    rich = np.flatnonzero(np.count_nonzero(roots, axis=1) >= TWINS.fewest)
    pairs = [(rich[rows[0]], rich[row]) for rows in equal_rows(roots[rich]) for row in rows[1:]]
    tied = rich[pd.Series(outcome[rich]).duplicated(keep=False).to_numpy()]
    # In proportions, the rarest feature that was seen is taken as one read, unless no zero suggests so.
    if tied.size and ((counts := is_whole(table)) or prevalence(table).min() < len(outcome)):
        depths = totals if counts else totals / smallest_positive(table)
        pairs += _within_noise(roots, depths, outcome, tied)
    if not pairs:
        return []
    ones, others = np.array(pairs).T
    codes = components(ones, others, len(outcome))
    sizes = np.bincount(codes)
    return [np.flatnonzero(codes == code) for code in np.flatnonzero((sizes > 1) & (sizes <= TWINS.largest))]


def _within_noise(
    roots: np.ndarray, depths: np.ndarray, outcome: np.ndarray, candidates: np.ndarray
) -> Iterator[tuple[int, int]]:
    """Freeman and Tukey's χ² for two samples of one composition: 4 Σ(√p − √q)² / (1/N + 1/M)."""
    lengths, seen = (roots**2).sum(axis=1), np.count_nonzero(roots, axis=1)
    for block in row_blocks(candidates.size, len(roots)):
        rows = candidates[block]
        distances = lengths[rows, None] + lengths - 2 * roots[rows] @ roots.T
        noise = np.maximum(seen[rows, None], seen) * (1 / depths[rows, None] + 1 / depths) / 4
        near = (distances <= TWINS.noise * noise) & (outcome[rows, None] == outcome) & (seen >= TWINS.fewest)
        near[np.arange(rows.size), rows] = False
        for place in np.flatnonzero(near.any(axis=1)):
            ordered = np.sort(distances[place])
            bar = min(
                TWINS.closer * ordered[ordered.size // 2],
                TWINS.apart * ordered[min(TWINS.largest, ordered.size - 1)],
            )
            close = near[place] & (distances[place] <= bar)
            yield from ((rows[place], other) for other in np.flatnonzero(close))
