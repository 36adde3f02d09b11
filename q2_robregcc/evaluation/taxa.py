"""What any family's model says of single taxa: each one on its own, and the leading ones' abundances."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from q2_robregcc.families.base import Fit
from q2_robregcc.records.layouts import ABUNDANCES, COHORT, MARGINAL, SUBJECTS
from q2_robregcc.records.model import Model
from q2_robregcc.records.taxa import endings, leading_rows
from q2_robregcc.stats.marginal import marginal_tests
from q2_robregcc.study import Study
from q2_robregcc.study.cleaning.values import read_depths
from q2_robregcc.study.table.abundances import (
    RELATIVE,
    dense_columns,
    log_proportions,
    sample_totals,
    zero_replacement,
)

_LEADING = 20  # taxa by each ranking, whose abundances a report may draw


def with_single_taxa(model: Model, study: Study, fit: Fit) -> Model:
    """Add the ``MARGINAL`` columns for each of the outcome's targets, and the leading taxa's tables."""
    design, coding, counted = fit.design, fit.table.coding, study.composition.counted(study.table)
    seen = (study.table > 0)[:, design.columns]
    test = partial(
        marginal_tests,
        log_proportions(study.table, coding, design.columns).T,
        (seen if isinstance(seen, np.ndarray) else seen.toarray()).T,
        covariates=study.given_covariates,
        depths=read_depths(counted),
        units=study.sampling.clusters,
        strata=study.sampling.strata,
        log_zeros=None
        if coding.kind == RELATIVE
        else np.log(np.divide(*zero_replacement(study.table, coding))),
    )

    def tested(target: np.ndarray, ending: str = "", among: np.ndarray | bool = True) -> pd.DataFrame:
        tests = test(target, used=among & ~fit.outliers & ~np.isnan(target))
        values = np.full((len(model.features), len(MARGINAL)), np.nan)
        values[design.columns] = np.column_stack(list(vars(tests).values()))
        return pd.DataFrame(values, model.features.index, [name + ending for name in MARGINAL])

    targets = study.outcome.targets
    features = pd.concat([model.features, *map(tested, targets.values(), targets)], axis=1)
    leading = _leading(features)
    shares = dense_columns(study.table, slice(None), leading) / sample_totals(counted)[:, None]
    tables = {ABUNDANCES: pd.DataFrame(shares.round(10), model.samples.index, features.index[leading]).T}
    if study.sampling.within and study.sampling.subjects is not None:
        tables[SUBJECTS] = pd.DataFrame({"subject": study.sampling.subjects.to_numpy()}, model.samples.index)
    if (cohorts := study.sampling.cohorts) is not None:
        parts = [
            tested(target, "", (cohorts == name).to_numpy())
            .iloc[leading, :3]
            .assign(cohort=name, ending=ending)
            for ending, target in targets.items()
            for name in sorted(cohorts.unique())
        ]
        tables[COHORT] = pd.concat(parts).rename_axis("feature").reset_index()
    return replace(model, features=features, tables={**model.tables, **tables})


def _leading(features: pd.DataFrame) -> np.ndarray:
    """The places of those that lead each comparison, the clearest beside the others, and the model's own."""
    sizes = np.abs(features["coefficient"].to_numpy())
    orders = [np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]]
    for ending in endings(features):
        rows = leading_rows(features, ending)
        orders += [rows, rows[np.argsort(features[f"p_value{ending}"].to_numpy()[rows], kind="stable")]]
    return np.unique(np.concatenate([order[:_LEADING] for order in orders]))
