"""A Cox fit → the model record, and the record → predicted survival."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.families.recording import (
    doubtful_notices,
    make_model,
    tuned_facts,
    tuned_path,
    with_intervals,
)
from q2_robregcc.families.survival.hazards import Hazards
from q2_robregcc.families.survival.loss import RiskSets, cox, cox_regression
from q2_robregcc.families.survival.outcome import pooled_hazards, risk_sets, times_of
from q2_robregcc.families.survival.procedure import CoxFit
from q2_robregcc.families.survival.settings import CONSTANTS
from q2_robregcc.records.layouts import HAZARD
from q2_robregcc.records.model import Model
from q2_robregcc.solver.design import Design
from q2_robregcc.solver.newton import NUDGE
from q2_robregcc.stats.intervals import Estimates, Inference, coefficient_intervals
from q2_robregcc.stats.regression import covariate_estimates, taxa_columns
from q2_robregcc.study.prediction.applying import Prediction
from q2_robregcc.study.study import Study


def build_model(study: Study, fit: CoxFit, settings: dict[str, Any]) -> Model:
    outcome, full, calibration = times_of(study), fit.full or fit, fit.calibration
    columns = {
        "time": outcome.times,
        "event": outcome.events,
        "risk": calibration.risks,
        "outlier": fit.outliers,
        "p_value": fit.p_values,
        "expected": fit.expected,
        "weight": fit.objective.weights,
    }
    if outcome.competing.any():
        columns["competing"] = outcome.competing
    baseline = pooled_hazards(study, calibration.free @ fit.basis.free, 1.0 * ~fit.outliers)
    hazards = {"hazard": fit.hazards, "baseline": baseline}
    by_time = pd.DataFrame({name: each.event for name, each in hazards.items()})
    values = fit.path.coefficients[:, 0].copy()
    values[fit.chosen] = fit.optimum
    doubt = "whose record looks doubtful but falls short of a flag"
    notices = doubtful_notices(study, fit.objective.weights > 0, fit.outliers, doubt)
    model = make_model(
        study,
        fit,
        {"coefficient": fit.predictor.coefficients},
        notices,
        settings=settings,
        samples=pd.DataFrame(columns, list(study.sample_ids)),
        path=tuned_path(study, fit.basis, fit.path, fit.chosen, fit.basis.by_taxon(values)),
        family="survival",
        tables={HAZARD: by_time.rename_axis("time").reset_index()},
        competing={name: each.competing for name, each in hazards.items() if each.competing.times},
        horizons=tuple(outcome.horizons.tolist()),
        own_hazards=True,
        **tuned_facts(study, fit.path, full.calibration.slope),
    )
    return with_intervals(model, _inference(study, full))


def _inference(study: Study, fit: CoxFit) -> Inference:
    """For the taxa, one Newton step from the fit, with one expected information for every sample.

    A covariate's variance depends on the events in each of its groups, so it gets Cox's own.
    """
    sets = risk_sets(study)
    trusted = 1.0 * ~fit.outliers
    risks = fit.linear(study)
    inference = coefficient_intervals(
        features=fit.design.features,
        subcompositions=fit.design.groups,
        covariates=study.own_covariates,
        coefficients=fit.predictor.coefficients[fit.design.columns],
        predictor=risks,
        scores=(sets.events - sets.evaluate(risks, trusted)) * trusted,
        curvatures=_curvature(sets, risks, trusted, fit.design) * trusted,
        levels=study.sampling.levels,
        strata=study.sampling.strata,
    )
    inference = replace(inference, features=_spanning_a_refit(inference.features, sets, trusted, fit.design))
    if not study.own_covariates.size:
        return inference
    used = ~fit.outliers
    events = sets.events[used].sum()
    taxa = taxa_columns(inference, fit.design.features, fit.calibration.scores, events)
    covariates = covariate_estimates(
        cox(RiskSets(sets.times[used], sets.events[used], sets.strata[used])),
        study.given_covariates[used],
        taxa[:, used],
        study.sampling.units[used],
        levels=np.empty((0, used.sum())),
        events=events,
    )
    return replace(inference, covariates=covariates)


def _curvature(sets: RiskSets, risks: np.ndarray, trusted: np.ndarray, design: Design) -> float:
    """The information that a sample gives on the most variable taxa. It is little in small risk sets."""
    spreads = np.einsum("ji,ji->j", design.features, design.features)
    columns = design.features[spreads >= np.sort(spreads)[-CONSTANTS.probes :][0] * (1 - 1e-9)]
    below, above = (sets.evaluate(risks + step * columns, trusted) for step in (-NUDGE, NUDGE))
    information = np.sum(trusted * columns * (above - below)) / (2 * NUDGE)
    return max(information / max(np.sum(trusted * columns**2), 1e-300), CONSTANTS.tether)


def _spanning_a_refit(taxa: Estimates, sets: RiskSets, trusted: np.ndarray, design: Design) -> Estimates:
    """One step from a shrunken fit falls short. So the intervals span a refit of the clear taxa too."""
    clear = taxa.p_value <= CONSTANTS.clear_level
    if not clear.any():
        return taxa
    columns = np.vstack([taxa.debiased[clear] @ design.features[clear], design.free[1:]])
    centres = np.eye(len(columns))[0]
    precisions = np.where(centres, CONSTANTS.refit_precision, CONSTANTS.covariate_precision)
    values, information = cox_regression(sets, trusted, columns, centres, precisions)
    slope = max(values[0], CONSTANTS.least_refit)
    doubt = np.exp(CONSTANTS.refit_errors * np.sqrt(np.linalg.inv(information)[0, 0]) / slope)
    return taxa.enlarged(1, min(slope / doubt, 1), max(slope * doubt, 1))


def with_headline_survival(model: Model, linear: Prediction, level: float | None) -> Prediction:
    """The prediction with its survival at the report's time and, beside competing events, its incidence."""
    time = model.horizons[0]
    free = Hazards.stored(model).free(linear.values, np.array([time]))[:, 0]
    columns = {f"survival_at_{time:g}": free}
    if model.competing:
        columns[f"incidence_at_{time:g}"] = 1 - free
    return replace(linear, columns=columns | linear.columns)
