"""A fit to classes → the model record, and the record → its coefficients."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.families.classes.effects import class_intervals
from q2_robregcc.families.classes.loss import against_first, class_scores, log_probabilities
from q2_robregcc.families.classes.mislabels import exchanged_pairs
from q2_robregcc.families.classes.outcome import labels_of
from q2_robregcc.families.classes.procedure import ClassFit
from q2_robregcc.families.recording import (
    doubtful_notices,
    make_model,
    tuned_facts,
    tuned_path,
    with_intervals,
)
from q2_robregcc.notices import ROUTINE, Notice
from q2_robregcc.records.cases import classes_of
from q2_robregcc.records.layouts import (
    class_names,
    contrast_column,
    contrast_table,
    probability_column,
    stored_curves,
)
from q2_robregcc.records.model import Model
from q2_robregcc.records.model_parts import Classes, SolutionPath
from q2_robregcc.study.prediction.predictor import Predictor
from q2_robregcc.study.study import Study
from q2_robregcc.study.wording import quoted


def build_model(study: Study, fit: ClassFit, settings: dict[str, Any]) -> Model:
    labels = labels_of(study)
    predictor = fit.average(study)
    names, features = labels.names, {"coefficient": predictor.leading}
    for place, name in enumerate(names[1:] if names[2:] else ()):
        features[contrast_column("coefficient", name, names[0])] = predictor.coefficients[:, place]
    model = make_model(
        study,
        fit,
        features,
        _notices(study, fit, names),
        settings=settings,
        samples=_samples(study, fit, names),
        path=_path(study, fit.full or fit),
        family="classes",
        classes=Classes(
            names=tuple(names),
            labels=tuple(labels.classes),
            intercepts=tuple(np.ravel(predictor.intercept).tolist()),
            covariate_coefficients=tuple(map(tuple, predictor.covariate_coefficients.T.tolist())),
        ),
        **tuned_facts(study, fit.path, fit.calibration.slope),
    )
    return _with_effects(model, study, fit.full or fit, names)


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
        tables |= {
            contrast_table(key, place): each.tables[key] for key in each.tables.keys() - model.tables.keys()
        }
    return replace(model, features=model.features.join(pd.DataFrame(columns)), tables=model.tables | tables)


def stored_predictor(model: Model) -> Predictor:
    reference, *others = class_names(model)
    columns = [contrast_column("coefficient", name, reference) for name in others]
    return Predictor(
        model.table_coding,
        model.features[columns if others[1:] else ["coefficient"]].to_numpy(copy=True),
        np.array(classes_of(model).covariate_coefficients).T,
        np.array(classes_of(model).intercepts),
        stored_curves(model),
    )


def _samples(study: Study, fit: ClassFit, names: list[str]) -> pd.DataFrame:
    labels, verdict, rows = study.outcome.values, fit.verdict, np.arange(study.size)
    ids, named = np.array([*study.sample_ids, ""], object), np.array(names, object)
    scores = class_scores(fit.calibration.held_out)
    chances, predicted = verdict.probabilities, verdict.predicted
    if fit.full is not None:  # The signature's own, except where they are the evidence for a flag.
        scores = np.where(fit.outliers, class_scores(fit.full.calibration.held_out), scores)
        chances = np.where(fit.outliers, chances, np.exp(log_probabilities(scores)))
        predicted = np.where(fit.outliers, predicted, chances.argmax(axis=0))
    rivals = np.where(labels == np.arange(len(names))[:, None], -np.inf, scores).max(axis=0)
    columns = {
        "observed": named[labels],
        "predicted": named[predicted],
        "probability": chances[labels, rows],
        "outlier": fit.outliers,
        "p_value": verdict.p_values,
        "possible_swap": ids[
            np.where(fit.outliers, exchanged_pairs(labels, verdict, study.sampling.shared_units), -1)
        ],
        "margin": scores[labels, rows] - rivals,
        "weight": fit.objective.weights,
    }
    columns |= {probability_column(name): chances[code] for code, name in enumerate(names)}
    return pd.DataFrame(columns, index=ids[:-1])


def _path(study: Study, fit: ClassFit) -> SolutionPath:
    """A line per feature: of its contrasts with the reference, the one that is largest in the final model."""
    basis = fit.basis
    contrasts = basis.by_taxon(np.array([against_first(rows) for rows in fit.path.coefficients]))
    final = np.abs(fit.predictor.coefficients[basis.taxa].T)
    largest = np.where(final.any(axis=0), final, np.abs(contrasts).sum(axis=0)).argmax(axis=0)
    contrasts[fit.chosen] = basis.by_taxon(against_first(fit.optimum))
    return tuned_path(study, basis, fit.path, fit.chosen, contrasts[:, largest, np.arange(largest.size)])


def _notices(study: Study, fit: ClassFit, names: list[str]) -> list[Notice]:
    notices = [
        Notice(
            "reference-class",
            f"Coefficients are log odds of {quoted(names[1:])} against the reference class, {names[0]!r}. "
            "--p-reference-levels (reference_levels) can name another.",
            ROUTINE,
        )
    ]
    doubt = "whose label looks doubtful but falls short of a flag"
    return notices + doubtful_notices(study, fit.objective.weights > 0, fit.outliers, doubt)
