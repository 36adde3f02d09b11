"""A model that can be shared: it predicts, but holds no sample's ID, outcome or shares."""

from dataclasses import replace

import numpy as np
import pandas as pd

from q2_robregcc.records.layouts import CURVES, HAZARD
from q2_robregcc.records.model import Model

_STEPS = 100  # of equal length, in which the hazard is kept


def without_samples(model: Model) -> Model:
    """The model with summaries in place of its samples. ``predict`` and ``validate`` take it, but no report.

    Parameters
    ----------
    model : Model
        From ``to_model()``, or a stored model.

    Returns
    -------
    Model
    """
    # Only what is known to be needed stays, so that no table that is added later can leak.
    kept = (CURVES, "covariates", "community-types")
    tables = {name: table for name, table in model.tables.items() if name.startswith(kept)}
    if "held-out-errors" in model.tables:
        tables["held-out-errors"] = model.tables["held-out-errors"].sort_values("error", ignore_index=True)
    if HAZARD in model.tables:
        tables[HAZARD] = _coarse_hazard(model)
    return replace(
        model,
        summary=model.training,
        samples=model.samples.iloc[:0],
        sampling=model.sampling.without_samples(),
        path=replace(model.path, shifts=model.path.shifts.iloc[:0]),
        tables=tables,
        notices=(),  # They name samples.
    )


def _coarse_hazard(model: Model) -> pd.DataFrame:
    """At even steps and at the times that predictions quote, since its own steps are the samples' events."""
    quoted = [*model.horizons, *(time for each in model.competing.values() for time in each.times)]
    times = np.union1d(np.linspace(0, model.training.last_time, _STEPS + 1), quoted)
    steps = model.tables[HAZARD].set_index("time").reindex(times, method="ffill").fillna(0.0)
    return steps.rename_axis("time").reset_index()


def check_holds_samples(model: Model) -> None:
    """Raise a ValueError if the model is one for sharing."""
    if model.summary is not None:
        raise ValueError(
            "This model was made for sharing, so it holds none of the samples that this needs. It serves "
            "`predict` and `validate`. For a report or an assessment, use the original model."
        )
