"""The coefficients' intervals as any family's model stores them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from q2_robregcc.inference.intervals import Inference
from q2_robregcc.model import Model


def with_intervals(model: Model, inference: Inference) -> Model:
    """Add the columns of ``Estimates`` and ``stand_in`` to the features, and the table ``covariates``.

    ``inference`` has an entry per modelled feature, in the table's order and the user's units.
    """
    ids, modelled = model.features.index, model.features["modelled"].to_numpy()
    columns = {}
    for name, values in inference.features.columns().items():
        columns[name] = np.full(ids.size, np.nan)
        columns[name][modelled] = values
    columns["stand_in"] = np.full(ids.size, "", object)
    columns["stand_in"][modelled] = np.append(ids[modelled].to_numpy(object), "")[inference.stand_ins]
    features = pd.DataFrame({**model.features.to_dict("series"), **columns})
    tables = dict(model.tables)
    if names := list(model.covariate_coding.names):
        tables["covariates"] = pd.DataFrame(inference.covariates.columns(), index=names)
    return replace(model, features=features, tables=tables)
