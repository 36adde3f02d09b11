"""One order of the samples and features, whichever order a table has them in.

Random folds, shuffles and resamples, and every tie, go by position. Work that starts from this order gives
the same answer for any order of the user's file.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from q2_robregcc.study.study import Study
from q2_robregcc.study.table.abundances import sample_totals
from q2_robregcc.study.table.tables import Matrix

_DIGITS = 10  # Sums that agree this far differ only by the order in which they were added.


def canonical_order(table: Matrix, ids: Sequence[str]) -> np.ndarray:
    """The rows by their evenness, which needs no IDs. Only rows that are as even go by their IDs."""
    roots = table.sqrt() if sparse.issparse(table) else np.sqrt(table)
    evenness = sample_totals(roots) / np.sqrt(np.maximum(sample_totals(table), 1e-300))
    return np.lexsort((id_ranks(ids), evenness.round(_DIGITS)))


def id_ranks(ids: Sequence[str]) -> np.ndarray:
    """Each ID's place when they are sorted, the shorter first, so that S9 comes before S10."""
    return np.argsort(sorted(range(len(ids)), key=lambda row: (len(ids[row]), ids[row])))


def in_canonical_order(study: Study) -> Study:
    """The study with its samples in that order, and its units numbered as they then appear."""
    ordered = study.subset(canonical_order(study.table, study.sample_ids))
    sampling = replace(ordered.sampling, units=pd.factorize(ordered.sampling.units)[0])
    return replace(ordered, sampling=sampling)
