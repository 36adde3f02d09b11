"""Whether IDs such as ASV1, ASV2, … mean the same features in a new table as in training.

A feature's abundance cannot tell, since runs number their features by it. Which features rise and fall
together can: that pattern carries over to other cohorts, and is lost when the numbers are dealt anew. So a
table is refused if it should show the pattern and does not, or if its numbers follow its own counts so
closely that they must come from it, and the pattern does not vouch for them.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import bdtr, ndtr

from q2_robregcc.study.table.abundances import dense_columns, prevalence, sample_totals
from q2_robregcc.study.table.tables import CheckedTable, Matrix
from q2_robregcc.study.wording import quoted

_SERIAL = re.compile(r"(\D*)(\d{1,9})")
_MOST_FEATURES = 60
_FEWEST_FEATURES = 6
_COMMON = 0.2  # a prevalence
_FEWEST_SAMPLES = 3
_KEPT = 1 / 3  # of the agreement within one population: what another cohort keeps at least
_VOUCHING = 0.25  # an agreement
_CHANCE = 0.001
_STRAY = 0.25  # of the neighbours that chance would put out of order


@dataclass(frozen=True, eq=False)
class CoOccurrence:
    """The rank ``correlations`` of the leading features' shares, by ID, over this many ``units``."""

    correlations: pd.DataFrame
    units: int


def co_occurrence(table: Matrix, feature_ids: Sequence[str], units: int) -> CoOccurrence | None:
    """What ``check_renumbering`` needs of a training table. None unless its IDs are serial numbers."""
    columns = _by_number(feature_ids)
    columns = columns[_are_common(table)[columns]]
    if columns.size < _FEWEST_FEATURES:
        return None
    leading = columns[np.argsort(-prevalence(table)[columns], kind="stable")[:_MOST_FEATURES]]
    ids = [feature_ids[column] for column in leading]
    return CoOccurrence(pd.DataFrame(_correlations(table, leading).round(3), ids, ids), units)


def check_renumbering(table: CheckedTable, trained: CoOccurrence) -> None:
    """Stop if the table's features were numbered apart from the training table's."""
    places = pd.Index(table.feature_ids).get_indexer(trained.correlations.index)
    if not table.has_feature_ids or (places < 0).all():
        return
    agreement, expected, error = _agreement(table.matrix, places, trained)
    if agreement > max(_VOUCHING, 3 * error):
        return
    found = _own_order(table)
    if not found and max(agreement, 0) + 2 * error < _KEPT * expected:
        found = (
            "The features that rose and fell together in training do not in this table (an agreement of "
            f"{agreement:.2f}, where the same features would give about {expected:.2f})"
        )
    if found:
        raise ValueError(
            f"The features seem to have been numbered anew, so IDs such as "
            f"{quoted(trained.correlations.index[places >= 0][:2])} mean other organisms than in training, "
            f"and the predictions would be wrong. {found}. Fit with a --p-rank such as genus (rank=), or "
            "match the features by sequence: name them by their sequences in both tables, or number both "
            "runs together. If you know that the IDs mean the same features, give --p-same-ids (in Python, "
            "use model.with_same_ids())."
        )


def _by_number(feature_ids: Sequence[str]) -> np.ndarray:
    """The places of the IDs that are one prefix and a number, in its order. Empty unless most IDs are."""
    matches = [_SERIAL.fullmatch(each) for each in feature_ids]
    rows = [(place, match[1], int(match[2])) for place, match in enumerate(matches) if match]
    serial = pd.DataFrame(rows, columns=["place", "prefix", "number"])
    serial = serial[serial["prefix"].isin(serial["prefix"].mode()[:1])]
    if 2 * len(serial) <= len(feature_ids):
        return np.empty(0, int)
    return serial.sort_values("number")["place"].to_numpy()


def _are_common(table: Matrix) -> np.ndarray:
    return prevalence(table) >= max(_COMMON * table.shape[0], _FEWEST_SAMPLES)


def _correlations(table: Matrix, columns: np.ndarray) -> np.ndarray:
    """Spearman's, between the shares of these columns. A constant one has none, not even with itself."""
    totals = sample_totals(table)
    shares = dense_columns(table, slice(None), columns)[totals > 0] / totals[totals > 0, None]
    return pd.DataFrame(shares.round(12)).rank().corr().fillna(0).to_numpy()


def _pattern(correlations: np.ndarray) -> np.ndarray:
    """Each pair's correlation, less what all the features share, as they do through a sample's depth."""
    centred = correlations - correlations.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    spreads = np.sqrt(np.maximum(np.diag(centred), 1e-12))
    pairs = (centred / np.outer(spreads, spreads))[np.triu_indices(len(centred), 1)]
    return pairs - pairs.mean()


def _agreement(table: Matrix, places: np.ndarray, trained: CoOccurrence) -> tuple[float, float, float]:
    """Mantel's correlation of the two patterns, what sampling noise alone would leave of it, and its SE."""
    shared = (places >= 0) & _are_common(table)[places]
    if shared.sum() < _FEWEST_FEATURES:
        return 0.0, 0.0, 1.0
    before = _pattern(trained.correlations.to_numpy()[np.ix_(shared, shared)])
    now = _pattern(_correlations(table, places[shared]))
    variances = np.maximum([before.var(), now.var()], 1e-12)
    noise = 1 / np.maximum([trained.units - 1, table.shape[0] - 1], 1)
    # Two tables share at most the weaker pattern. Repeats of a few subjects make a strong one of their own.
    common = np.min(variances - noise)
    scale = np.sqrt(variances.prod())
    return float(np.mean(before * now) / scale), float(common / scale), before.size**-0.5


def _own_order(table: CheckedTable) -> str:
    """A sentence on the order of this very table that its numbers follow, or "" if they follow none."""
    columns = _by_number(table.feature_ids)
    counts = sparse.csc_matrix(table.matrix[:, columns[prevalence(table.matrix)[columns] > 0]])
    counts.sort_indices()
    if counts.shape[1] < _FEWEST_FEATURES:
        return ""
    steps = counts[:, 1:] - counts[:, :-1]
    rises = sample_totals(steps.T)
    errors = np.sqrt(2 * sample_totals(steps.power(2).T))  # between these samples and as many others
    untied = rises != 0
    if _too_few(np.count_nonzero(rises > 0), ndtr(-np.abs(rises[untied]) / errors[untied])):
        return "Their numbers follow their abundance in this very table"
    delays = np.diff(counts.indices[counts.indptr[:-1]])  # from one's first sample to the next one's
    if _too_few(np.count_nonzero(delays < 0), np.full(np.count_nonzero(delays), 0.5)):
        return "Their numbers follow the order in which they first appear in this very table"
    return ""


def _too_few(seen: int, chances: np.ndarray) -> bool:
    """Whether far fewer neighbours are out of order than their ``chances`` of it in other samples allow."""
    return bool(seen < _STRAY * chances.sum() and bdtr(seen, chances.size, chances.mean()) < _CHANCE)
