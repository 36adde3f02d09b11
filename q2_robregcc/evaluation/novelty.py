"""Novelty detection: whether a new sample is unlike those that a model was fitted on, or is one of them.

The model keeps a few community types: centroids of similar training samples. A sample is unfamiliar when it
is less like every type than nearly all training samples are, each judged without its own subject. Likeness is
the cosine between fourth roots of abundances, which needs no pseudocount and ignores the table's units.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from q2_robregcc.arrays import median, robust_z
from q2_robregcc.evaluation.constants import NOVELTY
from q2_robregcc.families.base import Family
from q2_robregcc.notices import ROUTINE, WARNING, Notice
from q2_robregcc.records.layouts import ABUNDANCES, layout
from q2_robregcc.records.model import Model
from q2_robregcc.study.prediction.applying import Prediction
from q2_robregcc.study.study import Study
from q2_robregcc.study.table.abundances import dense_columns, sample_totals
from q2_robregcc.study.table.tables import Matrix, row_blocks
from q2_robregcc.study.wording import count, listing

_TABLE = "community-types"
_MANY = 3


def with_centroids(model: Model, study: Study) -> Model:
    """Add what ``unfamiliar`` needs: at most 3,000 numbers, and no single sample's composition."""
    rows = np.linspace(0, study.size - 1, min(study.size, NOVELTY.most_samples)).astype(int)
    profiles = _profiles(study.table[rows])
    means = np.asarray(profiles.mean(axis=0)).ravel()
    columns = np.sort(np.argsort(-means, kind="stable")[: NOVELTY.most_features])
    profiles = _dense(profiles[:, columns])
    members = _types(profiles)
    sums = members.T @ profiles
    likeness = _held_out_likeness(profiles, members, sums, study.sampling.units[rows])
    stray = (robust_z(likeness) < -NOVELTY.stray_sds) & (likeness < NOVELTY.stray_likeness * median(likeness))
    limit = NOVELTY.margin * float(np.quantile(likeness[~stray], NOVELTY.tail, method="weibull"))
    names = [f"type_{number + 1}" for number in range(len(sums))]
    types = pd.DataFrame(_unit(sums).T.round(6), model.features.index[columns], names)
    return replace(model, tables={**model.tables, _TABLE: types}, least_likeness=limit)


def unfamiliar(model: Model, table: Matrix) -> np.ndarray:
    """``yes`` or ``no`` for each row of a table with the model's features; None if the model cannot tell."""
    if model.least_likeness is None:
        return np.full(table.shape[0], None)
    types = model.tables[_TABLE]
    columns, centres = model.features.index.get_indexer(types.index), types.to_numpy()
    blocks = [slice(None)] if sparse.issparse(table) else row_blocks(*table.shape)
    likeness = np.concatenate([(_profiles(table[rows])[:, columns] @ centres).max(axis=1) for rows in blocks])
    return np.where(likeness < model.least_likeness, "yes", "no").astype(object)


def with_unfamiliar_notice(prediction: Prediction) -> Prediction:
    """A few marks are to be expected, so only a table that is mostly marked raises a warning."""
    marked = [prediction.sample_ids[row] for row in np.flatnonzero(prediction.columns["unfamiliar"] == "yes")]
    if not marked:
        return prediction
    many = len(marked) >= _MANY and 2 * len(marked) > len(prediction.sample_ids)
    notice = Notice(
        "unfamiliar",
        f"The composition is unlike the training samples' in {len(marked):,} of "
        f"{count(len(prediction.sample_ids), 'sample')}: {listing(marked, 10)}. Don't rely on what is "
        "predicted for them before checking their body site or habitat, depth and processing.",
        WARNING if many else ROUTINE,
    )
    return replace(prediction, notices=(*prediction.notices, notice))


def _profiles(table: Matrix) -> Matrix:
    """The fourth roots, with each row of length one."""
    if sparse.issparse(table):
        roots = table.sqrt()
        lengths = np.sqrt(np.asarray(roots.sum(axis=1)).ravel())
        return sparse.diags(1 / np.maximum(lengths, 1e-100)) @ roots.sqrt()
    return _unit(np.sqrt(np.sqrt(table)))


def _dense(table: Matrix) -> np.ndarray:
    return table.toarray() if sparse.issparse(table) else table


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.sqrt(np.einsum("ij,ij->i", rows, rows)), 1e-100)[:, None]


def _types(profiles: np.ndarray) -> np.ndarray:
    """Samples × types, with ones for the members: bisecting k-means, from a start that is not random."""
    least = max(NOVELTY.least_samples, NOVELTY.least_share * len(profiles))
    waiting = [np.arange(len(profiles))]
    done: list[np.ndarray] = []
    while waiting and len(waiting) + len(done) < NOVELTY.most_types:
        rows = waiting.pop(0)
        centred = profiles[rows] - profiles[rows].mean(axis=0)
        scores = centred @ centred[np.einsum("ij,ij->i", centred, centred).argmax()]
        for _ in range(3):  # towards the first principal axis
            scores = centred @ (scores @ centred)
        side = scores > 0
        if least <= side.sum() <= rows.size - least:
            waiting += sorted([rows[side], rows[~side]], key=len, reverse=True)
        else:
            done.append(rows)
    members = np.zeros((len(profiles), len(waiting) + len(done)))
    for column, rows in enumerate(waiting + done):
        members[rows, column] = 1
    return members


def _held_out_likeness(
    profiles: np.ndarray, members: np.ndarray, sums: np.ndarray, subjects: np.ndarray
) -> np.ndarray:
    """Each sample's likeness to the nearest type, were its subject's samples taken out of the types."""
    together = sparse.csr_matrix(subjects[:, None] == subjects, dtype=float)
    first, second = together.nonzero()
    if first.size > len(profiles):
        within = (profiles @ profiles.T)[first, second]
    else:
        within = np.einsum("ij,ij->i", profiles, profiles)
    own = sparse.csr_matrix((within, (first, second)), together.shape) @ members
    products = profiles @ sums.T
    squares = np.einsum("kj,kj->k", sums, sums) - together @ (members * (2 * products - own))
    others = members.sum(axis=0) - together @ members
    return np.where(others > 0, (products - own) / np.sqrt(np.maximum(squares, 1e-12)), 0).max(axis=1)


_TELLING = 3  # taxa that must be present for equal shares to mark a copy
_RATIOS = 5  # distinct abundances, for equal ratios to do so
_NEAR = 0.5  # of the usual distance to other training samples
_NEIGHBOURS = 4  # on each side, in the order of the outcome


def with_training_marks(family: Family, model: Model, linear: Prediction, table: Matrix) -> Prediction:
    """Set ``trained``, and say so. ``table`` has the model's features."""
    places = model.samples.index.get_indexer(linear.sample_ids)
    trained = np.zeros(places.size, bool)
    if model.summary is not None:  # It holds no samples to compare with.
        return replace(linear, trained=trained)
    if ABUNDANCES in model.tables:
        stored = model.tables[ABUNDANCES]
        shares = dense_columns(table, slice(None), model.features.index.get_indexer(stored.index))
        totals = sample_totals(model.table_coding.composition.counted(table))
        old, new = stored.to_numpy().T, (shares / np.maximum(totals, 1e-300)[:, None]).round(10)
        copies = {row.tobytes() for row in old.round(7) + 0.0 if np.count_nonzero(row) >= _TELLING}
        trained = np.array([row.tobytes() in copies for row in new.round(7) + 0.0])
        if (shared := new.any(axis=0)).sum() >= _RATIOS:  # A feature taken out changes shares, but no ratio.
            before, after = (_unit(each[:, shared]) for each in (old, new))
            telling = np.count_nonzero(np.diff(np.sort(after), prepend=0), axis=1) >= _RATIOS
            trained |= telling & (KDTree(before).query(after, distance_upper_bound=1e-6)[0] < np.inf)
        old, new = old**0.25, new**0.25
    else:  # With no shares to compare, what the model predicted for each sample must serve.
        told = family.predict(model, linear, None).columns
        names = [name for name in told if name in model.samples]
        old = model.samples[names or ["fitted"]].to_numpy(float)
        new = np.column_stack([told[name] for name in names] or [linear.values])
    # The namesakes are judged together, since a sample that was rarefied or filtered anew has moved.
    namesakes = np.flatnonzero((places >= 0) & np.isfinite(new).all(axis=1))
    exact = np.abs(new[namesakes] - old[places[namesakes]]).max(axis=1) <= 1e-7 * np.abs(old).max()
    trained[namesakes[exact]] = True
    if (rest := namesakes[~exact]).size and _are_alike(model, old, new[rest], places[rest]):
        trained[rest] = True
    return replace(linear, trained=trained, notices=(*linear.notices, *_notices(linear, trained)))


def _are_alike(model: Model, old: np.ndarray, new: np.ndarray, places: np.ndarray) -> bool:
    """Whether samples are far nearer their namesakes than others with such an outcome.

    Two studies that number their samples by outcome have namesakes that are a little alike.
    """
    order = np.argsort(model.samples[layout(model.family).outcome_columns[0]].to_numpy(), kind="stable")
    ranks = np.argsort(order)[places, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    distances = np.linalg.norm(new[:, None] - old[order[ranks % order.size]], axis=2)
    return bool(np.mean(distances[:, _NEIGHBOURS] <= _NEAR * np.median(distances, axis=1)) > 0.5)


def _notices(linear: Prediction, trained: np.ndarray) -> list[Notice]:
    """Whoever predicts the training table alone knows what it is."""
    names = [linear.sample_ids[row] for row in np.flatnonzero(trained)]
    notice = Notice(
        "training-samples",
        f"The model was fitted on {len(names):,} of these {count(trained.size, 'sample')} "
        f"({listing(names, 5)}), so their predictions are too good. To score it on the others alone, use "
        "`validate`.",
        ROUTINE if trained.all() else WARNING,
    )
    return [notice] if names else []
