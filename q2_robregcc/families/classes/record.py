"""A fit to classes → the model record, and the record → its coefficients."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc import __version__
from q2_robregcc.families.base import feature_frame
from q2_robregcc.families.classes.effects import class_intervals
from q2_robregcc.families.classes.layout import (
    class_names,
    contrast_column,
    contrast_table,
    probability_column,
)
from q2_robregcc.families.classes.loss import against_first, class_scores
from q2_robregcc.families.classes.mislabels import exchanged_pairs
from q2_robregcc.families.classes.procedure import ClassFit
from q2_robregcc.inference.effects import with_intervals
from q2_robregcc.model import CROSS_VALIDATION, Model, SolutionPath
from q2_robregcc.study import Predictor, Study
from q2_robregcc.study.cells import label
from q2_robregcc.study.wording import count, listing, quoted

_DENSE = 0.5  # A lower mixing spreads the weight over many features.


def build_model(study: Study, fit: ClassFit, settings: dict[str, Any]) -> Model:
    names, logistic, predictor = [label(level) for level in study.outcome_levels], fit.logistic, fit.predictor
    covariates, intercepts = predictor.covariate_coefficients, np.ravel(predictor.intercept)
    model = Model(
        version=__version__,
        settings=settings,
        outcome=study.outcome_name,
        subject=study.subject_name,
        constraint=None if study.subcompositions is None else "subcompositions",
        table_coding=fit.table.coding,
        covariate_coding=study.covariate_coding,
        intercept=float(intercepts[0]),
        covariate_coefficients=dict(
            zip(study.covariate_coding.names, covariates[:, 0].tolist(), strict=True)
        ),
        final_fit="dense" if logistic.path.mixing < _DENSE else "penalized",
        scale=np.nan,
        cutoff=None,
        r_squared=np.nan,
        converged=fit.converged,
        features=_features(study, fit, names),
        samples=_samples(study, fit, names),
        path=_path(study, fit),
        notices=(*fit.unusual_notices(study), *fit.table.routine_notices, *_notices(study, fit, names)),
        family="classes",
        tuning=CROSS_VALIDATION,
        details={
            "classes": names,
            "labels": list(study.outcome_levels),
            "intercepts": intercepts.tolist(),
            "covariate_coefficients": covariates.T.tolist(),
            "mixing": logistic.path.mixing,
            "slope": logistic.calibration.slope,
            "folds": min(settings["folds"], np.unique(study.units).size),
        },
    )
    return _with_effects(model, study, fit, names)


def _with_effects(model: Model, study: Study, fit: ClassFit, names: list[str]) -> Model:
    """With more than two classes, each column and table of the inference is named for its contrast."""
    tested = [with_intervals(model, class_intervals(study, fit, code)) for code in range(1, len(names))]
    if len(tested) == 1:
        return tested[0]
    columns: dict[str, pd.Series] = {}
    tables: dict[str, pd.DataFrame] = {}
    for place, (name, each) in enumerate(zip(names[1:], tested, strict=True)):
        added = each.features.drop(columns=model.features.columns)
        columns |= {contrast_column(column, name, names[0]): added[column] for column in added}
        tables |= {contrast_table(table, place): frame for table, frame in each.tables.items()}
    return replace(model, features=model.features.join(pd.DataFrame(columns)), tables=tables)


def stored_predictor(model: Model) -> Predictor:
    reference, *others = class_names(model)
    columns = [contrast_column("coefficient", name, reference) for name in others]
    return Predictor(
        model.table_coding,
        model.features[columns if others[1:] else ["coefficient"]].to_numpy(copy=True),
        np.array(model.details["covariate_coefficients"]).T,
        np.array(model.details["intercepts"]),
    )


def _features(study: Study, fit: ClassFit, names: list[str]) -> pd.DataFrame:
    columns = {"coefficient": fit.predictor.leading}
    for place, name in enumerate(names[1:] if names[2:] else ()):
        columns[contrast_column("coefficient", name, names[0])] = fit.predictor.coefficients[:, place]
    return feature_frame(study, fit, **columns)


def _samples(study: Study, fit: ClassFit, names: list[str]) -> pd.DataFrame:
    labels, verdict, rows = study.outcome, fit.logistic.verdict, np.arange(len(study.outcome))
    ids, named = np.array([*study.sample_ids, ""], object), np.array(names, object)
    scores = class_scores(fit.logistic.calibration.held_out)
    rivals = np.where(labels == np.arange(len(names))[:, None], -np.inf, scores).max(axis=0)
    columns = {
        "observed": named[labels],
        "predicted": named[verdict.predicted],
        "probability": verdict.probabilities[labels, rows],
        "outlier": fit.outliers,
        "p_value": verdict.p_values,
        "possible_swap": ids[np.where(fit.outliers, exchanged_pairs(labels, verdict, study.subjects), -1)],
        "margin": scores[labels, rows] - rivals,
        "weight": fit.logistic.weights,
    }
    columns |= {probability_column(name): verdict.probabilities[code] for code, name in enumerate(names)}
    return pd.DataFrame(columns, index=ids[:-1])


def _path(study: Study, fit: ClassFit) -> SolutionPath:
    """A line per feature: of its contrasts with the reference, the one that is largest in the final model."""
    path, p = fit.logistic.path, fit.design.p
    contrasts = np.array([against_first(rows)[:, :p] for rows in path.coefficients])
    final = np.abs(fit.predictor.coefficients[fit.design.columns].T)
    largest = np.where(final.any(axis=0), final, np.abs(contrasts).sum(axis=0)).argmax(axis=0)
    values = contrasts[:, largest, np.arange(p)]
    values[fit.logistic.chosen] = against_first(fit.logistic.optimum)[largest, np.arange(p)]
    steps = {
        "strength": path.penalties / path.penalties[0],
        "lambda": path.penalties,
        "converged": path.converged,
        "cv_error": path.losses.sum(axis=1),
        "cv_se": path.standard_errors(path.losses),
    }
    step, position = np.nonzero(values)
    ids = np.array(study.feature_ids, object)[fit.design.columns]
    entries = pd.DataFrame({"step": step, "id": ids[position], "value": values[step, position]})
    return SolutionPath(
        pd.DataFrame(steps), entries, entries.iloc[:0], fit.logistic.chosen, path.minimum, path.one_se
    )


def _notices(study: Study, fit: ClassFit, names: list[str]) -> list[str]:
    notices = [
        f"Coefficients are log odds of {quoted(names[1:])} against the reference class, {names[0]!r}. "
        "--p-reference-levels (reference_levels) can name another."
    ]
    if (doubtful := np.flatnonzero((fit.logistic.weights == 0) & ~fit.outliers)).size:
        notices.append(
            f"The fit also leaves out {count(doubtful.size, 'sample')} whose label looks doubtful but falls "
            f"short of a flag: {listing([study.sample_ids[row] for row in doubtful], 10)}."
        )
    return notices
