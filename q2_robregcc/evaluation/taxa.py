"""What any family's model says of single taxa: each one on its own, and the leading ones' abundances."""

from dataclasses import replace

import numpy as np
import pandas as pd

from q2_robregcc.families.base import Fit
from q2_robregcc.records.columns import ABUNDANCES, MARGINAL
from q2_robregcc.records.model import Model
from q2_robregcc.records.taxa import endings, ranked
from q2_robregcc.stats.marginal import marginal_tests
from q2_robregcc.study import Study
from q2_robregcc.study.cleaning.depth import read_depths
from q2_robregcc.study.table.abundances import (
    RELATIVE,
    dense_columns,
    log_proportions,
    sample_totals,
    zero_replacement,
)

_LEADING = 20  # taxa by each ranking, whose abundances a report may draw


def with_single_taxa(model: Model, study: Study, fit: Fit) -> Model:
    """Add the ``MARGINAL`` columns for each of the outcome's targets, and the table of abundances."""
    design, counted = fit.design, study.composition.counted(study.table)
    seen = (study.table > 0)[:, design.columns]
    seen = (seen if isinstance(seen, np.ndarray) else seen.toarray()).T
    coding, depths, columns = fit.table.coding, read_depths(counted), {}
    logs = log_proportions(study.table, coding, design.columns).T
    zeros = None if coding.kind == RELATIVE else np.log(np.divide(*zero_replacement(study.table, coding)))
    for ending, target in study.outcome.targets.items():
        used = ~fit.outliers & ~np.isnan(target)
        tests = marginal_tests(
            logs, seen, target, study.covariates, depths, used, study.sampling.clusters, log_zeros=zeros
        )
        for name, values in zip(MARGINAL, vars(tests).values(), strict=True):
            columns[name + ending] = np.full(len(model.features), np.nan)
            columns[name + ending][design.columns] = values
    features = pd.DataFrame({**model.features.to_dict("series"), **columns})
    leading = _leading(features)
    shares = dense_columns(study.table, slice(None), leading) / sample_totals(counted)[:, None]
    abundances = pd.DataFrame(shares.round(10), model.samples.index, features.index[leading])
    return replace(model, features=features, tables={**model.tables, ABUNDANCES: abundances.T})


def _leading(features: pd.DataFrame) -> np.ndarray:
    """The places of those that lead each comparison, the clearest beside the others, and the model's own."""
    chosen = list(features["coefficient"].abs().loc[lambda size: size > 0].nlargest(_LEADING).index)
    for ending in endings(features):
        tests = ranked(features, ending)
        chosen += [*tests.index[:_LEADING], *tests["p_value"].nsmallest(_LEADING).index]
    return np.unique(features.index.get_indexer(chosen))
