"""What any family's model says of single taxa: each one on its own, and the leading ones' abundances."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from q2_robregcc.families.base import Fit
from q2_robregcc.records.columns import ABUNDANCES, COHORT, MARGINAL, SUBJECTS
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

    def tested(target: np.ndarray, among: np.ndarray | bool = True) -> pd.DataFrame:
        tests = test(target, used=among & ~fit.outliers & ~np.isnan(target))
        columns = dict(zip(MARGINAL, vars(tests).values(), strict=True))
        return pd.DataFrame(columns, model.features.index[design.columns]).reindex(model.features.index)

    targets = study.outcome.targets
    features = model.features.join([tested(target).add_suffix(ending) for ending, target in targets.items()])
    leading = _leading(features)
    shares = dense_columns(study.table, slice(None), leading) / sample_totals(counted)[:, None]
    tables = {ABUNDANCES: pd.DataFrame(shares.round(10), model.samples.index, features.index[leading]).T}
    if study.sampling.within and study.sampling.subjects is not None:
        tables[SUBJECTS] = pd.DataFrame({"subject": study.sampling.subjects.to_numpy()}, model.samples.index)
    if (cohorts := study.sampling.cohorts) is not None:
        parts = [
            tested(target, (cohorts == name).to_numpy()).iloc[leading, :3].assign(cohort=name, ending=ending)
            for ending, target in targets.items()
            for name in sorted(cohorts.unique())
        ]
        tables[COHORT] = pd.concat(parts).rename_axis("feature").reset_index()
    return replace(model, features=features, tables={**model.tables, **tables})


def _leading(features: pd.DataFrame) -> np.ndarray:
    """The places of those that lead each comparison, the clearest beside the others, and the model's own."""
    chosen = list(features["coefficient"].abs().loc[lambda size: size > 0].nlargest(_LEADING).index)
    for ending in endings(features):
        tests = ranked(features, ending)
        chosen += [*tests.index[:_LEADING], *tests["p_value"].nsmallest(_LEADING).index]
    return np.unique(features.index.get_indexer(chosen))
