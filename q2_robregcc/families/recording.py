"""What any family's model stores of its fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc._version import __version__
from q2_robregcc.families.base import Fit
from q2_robregcc.families.tuning import TunedPath, tuning_units
from q2_robregcc.notices import ROUTINE, Notice, of_kind
from q2_robregcc.records.layouts import ABUNDANCES, CHANGES, CURVES, curve_table
from q2_robregcc.records.model import CROSS_VALIDATION, Model
from q2_robregcc.records.model_parts import FullFit, SolutionPath, TunedPenalty
from q2_robregcc.solver.design import Design
from q2_robregcc.stats.intervals import Inference
from q2_robregcc.study.prediction.renumbering import co_occurrence
from q2_robregcc.study.study import Study, pick
from q2_robregcc.study.wording import count, naming

_DENSE = 0.5  # A lower mixing spreads the weight over many features.


def make_model(
    study: Study, fit: Fit, features: dict[str, np.ndarray], notices: list[Notice], **own: Any
) -> Model:
    """From the family's own columns of the features, its routine notices, and its other fields."""
    ids, table = np.array(study.feature_ids, object), fit.table
    groups, modelled = np.full(ids.size, "", object), np.zeros(ids.size, bool)
    groups[table.columns] = np.array([*table.group_names, ""], object)[table.groups]
    modelled[table.columns] = True
    described = {
        "label": np.array(study.labels, object),
        "lineage": np.array(study.lineages, object),
        "group": groups,
        "modelled": modelled,
    }
    names, predictor = study.covariate_coding.names, fit.average(study)
    covariates = predictor.covariate_coefficients
    first = covariates if covariates.ndim == 1 else covariates[:, 0]
    if predictor.curves is not None:
        curves = curve_table(predictor.curves, study.feature_ids, study.outcome.column_endings)
        own["tables"] = own.get("tables", {}) | {CURVES: curves}
    if fit.full is not None:
        taxa = int(np.count_nonzero(fit.full.predictor.weights))
        own["full_fit"] = FullFit(own["final_fit"], taxa, shortened=fit.predictor is not fit.full.predictor)
        own["final_fit"] = "signature"
        notices = [*notices, _signature_notice(fit, taxa)]
    if study.has_feature_ids and study.rank is None:
        own["co_occurrence"] = co_occurrence(study.table, study.feature_ids, study.sampling.count)
    return Model(
        version=__version__,
        outcome=study.outcome.name,
        sampling=study.sampling.by_id(study.sample_ids),
        constraint=None if study.subcompositions is None else "subcompositions",
        table_coding=table.coding,
        covariate_coding=study.covariate_coding,
        intercept=float(np.ravel(predictor.intercept)[0]),
        covariate_coefficients=dict(zip(names, first.tolist(), strict=True)),
        converged=fit.converged,
        features=pd.DataFrame(described | features, index=ids),
        notices=(*fit.notices(study), *notices),
        covariate_ranges={
            name: (float(each.min()), float(each.max())) for name, each in study.numeric_covariates.items()
        },
        compared_ranks=study.compared,
        **own,
    )


def in_table_order(model: Model, study: Study) -> Model:
    """The model with its samples in the order of the user's table, rather than that of the fit."""
    order = np.argsort(study.rows)
    by_sample = {
        name: model.tables[name].iloc[:, order] for name in model.tables.keys() & {ABUNDANCES, CHANGES}
    }
    return replace(
        model,
        samples=model.samples.iloc[order],
        sampling=model.sampling.subset(order),
        tables=model.tables | by_sample,
    )


def doubtful_notices(study: Study, used: np.ndarray, outliers: np.ndarray, doubt: str) -> list[Notice]:
    """Of the samples that the fit left out without a flag."""
    names = pick(study.sample_ids, np.flatnonzero(~used & ~outliers))
    lead = f"The fit {'also ' if outliers.any() else ''}leaves out {count(len(names), 'sample')} {doubt}"
    return [naming("doubtful-samples", lead, names, ROUTINE, 10, ids=list(names))] if names else []


def _signature_notice(fit: Fit, taxa: int) -> Notice:
    full = f"The fit without a limit has {count(taxa, 'feature')}"
    if fit.predictor is fit.full.predictor:
        return Notice(
            "signature",
            f"{full}, which is within --p-max-features (max_features), so it is reported as it is.",
            ROUTINE,
        )
    return Notice(
        "signature",
        f"{full}. The coefficients and predictions are those of a signature of "
        f"{np.count_nonzero(fit.predictor.weights)}. The flags, the tests and the paths are the full fit's.",
        ROUTINE,
    )


def path_steps(penalties: np.ndarray, converged: Any, error: np.ndarray, se: np.ndarray) -> pd.DataFrame:
    columns = {"converged": converged, "cv_error": error, "cv_se": se}
    return pd.DataFrame({"strength": penalties / penalties[0], "lambda": penalties, **columns})


def path_entries(values: np.ndarray, ids: np.ndarray) -> pd.DataFrame:
    """The non-zero entries of steps × IDs."""
    step, position = np.nonzero(values)
    return pd.DataFrame({"step": step, "id": ids[position], "value": values[step, position]})


def tuned_facts(study: Study, path: TunedPath, slope: float) -> dict[str, Any]:
    """A model's fields, for a family that is fitted by the shared tuning and calibrated with a ``slope``."""
    by_cohort = tuning_units(study.sampling) is not study.sampling.units
    tuned = TunedPenalty(len(path.best.steps) - 1, by_cohort, path.mixing, slope)
    kind = "dense" if path.mixing < _DENSE else "penalized"
    unused = {"scale": np.nan, "cutoff": None, "r_squared": np.nan}
    return {"final_fit": kind, "tuning": CROSS_VALIDATION, "tuned": tuned, **unused}


def tuned_path(
    study: Study, basis: Design, path: TunedPath, chosen: int, values: np.ndarray, unit: float = 1.0
) -> SolutionPath:
    """``values`` is steps × taxa, and ``unit`` multiplies the losses."""
    losses = path.losses * unit
    steps = path_steps(path.penalties, path.converged, losses.sum(axis=1), path.standard_errors(losses))
    entries = path_entries(values, np.array(study.feature_ids, object)[basis.taxa])
    return SolutionPath(steps, entries, entries.iloc[:0], chosen, path.minimum, path.one_se)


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
        for notice in of_kind(model.notices, "absorbed-covariates"):
            tables["covariates"].loc[notice.values["names"]] = np.nan
    return replace(model, features=features, tables=tables)
