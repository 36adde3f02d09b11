"""The actions that apply a model to new samples."""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

from dataclasses import replace

import pandas as pd
import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from q2_types.feature_table import BIOMV210Format

from q2_robregcc import estimators
from q2_robregcc.estimators.base import LogContrastEstimator
from q2_robregcc.estimators.restoring import from_model
from q2_robregcc.families.survival.events import answers_name
from q2_robregcc.notices import WARNING, Notice
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.study.metadata.cells import loosely
from q2_robregcc.study.prediction.applying import Prediction
from q2_robregcc.study.wording import explained_by

from .inputs import check_ids, find_column, find_level, find_records, from_biom, read_taxonomy
from .notices import announced, show, study_warnings
from .parameters import TIMES


def predict(
    model: Model,
    table: BIOMV210Format,
    metadata: qiime2.Metadata = None,
    taxonomy: TSVTaxonomyFormat = None,
    missing_features: str = "auto",
    level: float = 0.9,
    same_ids: bool = False,
) -> Prediction:
    samples = from_biom(table)
    check_ids(samples.sample_ids, "sample")
    notices: list[Notice] = []
    covariates = _covariates(model, metadata, notices)
    subjects, baseline = _visits(model, metadata, None, notices)
    with explained_by(notices):
        prediction = _estimator(model, same_ids).predict_table(
            samples,
            covariates,
            read_taxonomy(taxonomy),
            missing_features,
            level,
            groups=subjects,
            baseline=baseline,
        )
    notices += prediction.notices
    if pd.isna(prediction.values).all():
        raise ValueError(" ".join(["No sample can be predicted.", *notices]))
    # In Python, whoever predicts the training table knows it. A file's name may not tell.
    notices = [each.with_weight(WARNING) if each.kind == "training-samples" else each for each in notices]
    return announced(replace(prediction, notices=()), notices)


def validate(
    output_dir: str,
    model: Model,
    table: BIOMV210Format,
    metadata: qiime2.Metadata,
    taxonomy: TSVTaxonomyFormat = None,
    outcome: str = None,
    subject: str = None,
    missing_features: str = "auto",
    time: str = None,
    event: str = None,
    event_value: str = None,
    case: str = None,
    cut_off: float = None,
    assessment: Assessment = None,
    same_ids: bool = False,
) -> None:
    from q2_robregcc import plots
    from q2_robregcc.plots.frame.validation import accuracy_finding, confounding_finding

    notices: list[Notice] = []
    fitted = model
    timed: dict[str, str | None] = {
        name: value
        for name, value in zip(TIMES, (time, event, event_value), strict=True)
        if value is not None
    }
    of_survival = "time" in model.settings
    if (of_survival and outcome) or (timed and not of_survival):
        raise ValueError(
            f"The model is of {model.outcome!r}. --p-time, --p-event and --p-event-value are for a model of "
            "survival, and --p-outcome is for any other."
        )
    if of_survival:
        # A 0 or a "yes" answers one column's name, and may mean the opposite in another.
        other = loosely(event or model.settings["event"]) != loosely(model.settings["event"])
        if other and answers_name(model.settings["event_value"]):
            timed.setdefault("event_value", None)
        model = replace(model, settings=model.settings | timed)
        known = find_records(metadata, model.settings["time"], model.settings["event"], notices)
    else:
        purpose = "--p-outcome" if outcome else "the model's outcome; --p-outcome names another"
        known = find_column(metadata, outcome or model.outcome, purpose, notices)
    covariates = _covariates(model, metadata, notices)
    subjects, baseline = _visits(model, metadata, subject, notices)
    with study_warnings(notices):
        result = estimators.validate(
            _estimator(model, same_ids),
            from_biom(table),
            known,
            covariates,
            subjects,
            taxonomy=read_taxonomy(taxonomy),
            missing_features=missing_features,
            baseline=baseline,
            case=case,
            cut_off=cut_off,
        )
    result = announced(result, notices)
    plots.write_validation(output_dir, fitted, result, assessment)
    for finding in (accuracy_finding(fitted, result), confounding_finding(assessment)):
        show(finding.headline, warning=False)


def _estimator(model: Model, same_ids: bool) -> LogContrastEstimator:
    estimator = from_model(model)
    return estimator.with_same_ids() if same_ids else estimator


def _covariates(model: Model, metadata: qiime2.Metadata | None, notices: list[Notice]) -> pd.DataFrame | None:
    if metadata is None or not (names := model.covariate_coding.columns):
        return None
    return pd.DataFrame(
        {name: find_column(metadata, name, "a covariate of the model", notices) for name in names}
    )


def _visits(
    model: Model, metadata: qiime2.Metadata | None, subject: str | None, notices: list[Notice]
) -> tuple[pd.Series | None, pd.Series | None]:
    """The new samples' subjects and, for a model of change, their baselines: by the model's own columns."""
    subjects = None if subject is None else find_column(metadata, subject, "--p-subject", notices)
    visit = model.sampling.baseline
    if visit is None:
        return subjects, None
    if subjects is None:
        subjects = find_column(metadata, str(model.subject), "The model's --p-subject", notices)
    # A model that was fitted in Python was given a column of True and False.
    return subjects, find_level(metadata, visit.column, visit.level or "True", "--p-baseline", notices)
