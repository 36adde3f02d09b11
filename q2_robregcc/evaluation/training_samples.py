"""Which samples of a new table a model was fitted on. An ID is not enough: many studies have an S1."""

from dataclasses import replace

import numpy as np

from q2_robregcc.families.base import Family
from q2_robregcc.records.columns import ABUNDANCES
from q2_robregcc.records.layouts import layout
from q2_robregcc.records.model import Model
from q2_robregcc.study import Prediction
from q2_robregcc.study.table.abundances import dense_columns, sample_totals
from q2_robregcc.study.table.tables import Matrix
from q2_robregcc.study.wording import Routine, count, listing

TRAINED = "The model was fitted on"  # how the notice starts
_TELLING = 3  # taxa that must be present for equal shares to mark a copy
_NEAR = 0.5  # of the usual distance to other training samples
_NEIGHBOURS = 4  # on each side, in the order of the outcome


def with_training_marks(family: Family, model: Model, linear: Prediction, table: Matrix) -> Prediction:
    """Set ``trained``, and say so. ``table`` has the model's features."""
    places = model.samples.index.get_indexer(linear.sample_ids)
    trained = np.zeros(places.size, bool)
    if ABUNDANCES in model.tables:
        stored = model.tables[ABUNDANCES]
        shares = dense_columns(table, slice(None), model.features.index.get_indexer(stored.index))
        totals = sample_totals(model.table_coding.composition.counted(table))
        old, new = stored.to_numpy().T, (shares / np.maximum(totals, 1e-300)[:, None]).round(10)
        copies = {row.tobytes() for row in old.round(7) + 0.0 if np.count_nonzero(row) >= _TELLING}
        trained = np.array([row.tobytes() in copies for row in new.round(7) + 0.0])
        old, new = old**0.25, new**0.25
    else:  # An earlier release kept only what it predicted for each sample.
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


def _notices(linear: Prediction, trained: np.ndarray) -> list[str]:
    names = [linear.sample_ids[row] for row in np.flatnonzero(trained)]
    notice = (
        f"{TRAINED} {len(names):,} of these {count(trained.size, 'sample')} ({listing(names, 5)}), so their "
        "predictions flatter it. To score it on the others alone, use `validate`."
    )
    # Whoever predicts the training table alone knows what it is.
    return [Routine(notice) if trained.all() else notice] if names else []
