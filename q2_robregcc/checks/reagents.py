"""The taxa that negative controls show to come from reagents, and not to have leaked from the samples.

A leak cannot give a blank more of a taxon than the samples have. Reagents fill the blanks, and enter every
sample in the same proportions. docs/method.md has the reasons.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import bdtrc

from q2_robregcc.study.table.abundances import dense_columns, is_whole, prevalence, sample_totals


@dataclass(frozen=True)
class Constants:
    """See benchmarks.bad_samples."""

    level: float = 0.05  # the chance that a taxon which only leaks is taken for a reagent
    enriched: float = (
        2.0  # times its mean share in the samples: a leak from many of them gives about that mean
    )
    exceeding: float = 0.2  # of the samples may have more of it than a blank that counts against it
    largest_read: float = 0.01  # of a blank, in a table of proportions
    steady: float = 0.5  # the median gap between a kit's taxon and its usual log ratio to the others,
    steadier: float = 0.5  # and that gap ÷ the one of the others' own log share


REAGENTS = Constants()


def find_reagents(samples: sparse.csr_matrix, blanks: sparse.csr_matrix) -> pd.DataFrame:
    """A row per reagent taxon, by its column, the commonest in the blanks first. No row may be empty.

    It has the number of ``blanks`` that hold the taxon, and its mean ``blank_share`` and ``sample_share``.
    """
    seen = np.flatnonzero(prevalence(blanks))
    reads = dense_columns(blanks, slice(None), seen)
    in_blanks = reads / reads.sum(axis=1, keepdims=True)
    shares = dense_columns(samples, slice(None), seen) / sample_totals(samples)[:, None]
    read = (
        np.where(in_blanks > 0, in_blanks, np.inf).min(axis=1, keepdims=True).clip(max=REAGENTS.largest_read)
    )
    if is_whole(blanks):
        read = 1 / reads.sum(axis=1, keepdims=True)
    # A blank has few reads, so each share is lowered by two standard errors.
    least = np.maximum(np.sqrt(in_blanks) - np.sqrt(read), 0) ** 2

    reagent = _p_values(shares, least) <= REAGENTS.level
    enriched = np.median(in_blanks, axis=0) > shares.mean(axis=0)
    if enriched.sum() > 1:
        reagent[enriched] |= _keep_proportions(shares[:, enriched])
    evidence = {
        "blanks": np.count_nonzero(reads, axis=0),
        "blank_share": in_blanks.mean(axis=0),
        "sample_share": shares.mean(axis=0),
    }
    return pd.DataFrame(evidence, seen)[reagent].sort_values("blank_share", ascending=False, kind="stable")


def _p_values(shares: np.ndarray, in_blanks: np.ndarray) -> np.ndarray:
    """By taxon, the chance that leaks from random samples would give so many blanks so much of it."""
    ranks = np.array([(1 + np.sum(shares >= blank, axis=0)) / (1 + len(shares)) for blank in in_blanks])
    ranks[(ranks > REAGENTS.exceeding) | (in_blanks <= REAGENTS.enriched * shares.mean(axis=0))] = 1
    blanks = len(in_blanks)
    tails = bdtrc(np.arange(blanks)[:, None], blanks, np.sort(ranks, axis=0))
    return tails[int(blanks > 1) :].min(axis=0)  # One blank among several proves nothing.


def _keep_proportions(shares: np.ndarray) -> np.ndarray:
    """By taxon, whether its ratio to the others is steady, while their share varies between the samples.

    This finds the reagents that make up so much of many samples that the blanks hardly exceed those.
    """
    totals = shares.sum(axis=1, keepdims=True)
    telling = totals[:, 0] >= np.median(totals)
    own = np.log(shares + 1e-9)
    others = np.log(totals - shares + 1e-9)
    bound = np.minimum(REAGENTS.steady, REAGENTS.steadier * _median_gap(others))
    return (np.median(shares[telling], axis=0) > 0) & (_median_gap((own - others)[telling]) < bound)


def _median_gap(values: np.ndarray) -> np.ndarray:
    return np.median(np.abs(values - np.median(values, axis=0)), axis=0)
