"""Predicted risks and survival → the measures of an assessment, and of a saved model on new samples."""

from dataclasses import replace

import numpy as np

from q2_robregcc.families.base import HeldOut, NewSamples, Scores
from q2_robregcc.families.survival.diagnostics import judge_records
from q2_robregcc.families.survival.hazards import Hazards
from q2_robregcc.families.survival.loss import RiskSets, cox_regression
from q2_robregcc.families.survival.outcome import CENSORED, COMPETING, EVENT, Times, risk_sets, times_of
from q2_robregcc.families.survival.reading import TimeReader
from q2_robregcc.notices import Notice
from q2_robregcc.records.model import Model
from q2_robregcc.records.performance import CohortScore, Compared, Performance
from q2_robregcc.records.validation import Validation
from q2_robregcc.stats.measures import GUESSING, Estimate, gain_over, mean_of, over_cohorts
from q2_robregcc.stats.regression import observed_to_expected
from q2_robregcc.stats.survival import (
    concordance,
    ipcw_brier_errors,
    ipcw_outcomes,
    kaplan_meier,
    median_follow_up,
)
from q2_robregcc.study.metadata.columns import gap_notices
from q2_robregcc.study.study import Study
from q2_robregcc.study.wording import count, left_out


def losses(training: Study, testing: Study, predictions: np.ndarray) -> np.ndarray:
    """The Brier score. The training samples show how censoring goes, but a cohort has its own follow-up."""
    outcome, known = times_of(testing), times_of(training if testing.sampling.cohorts is None else testing)
    followed = kaplan_meier(known.times, 1.0 * (known.endings == CENSORED))
    return ipcw_brier_errors(
        outcome.times, outcome.endings, predictions[:, 2:], outcome.horizons[1:], followed
    )


def score_times(study: Study, robust: HeldOut, non_robust: HeldOut) -> Scores:
    """Two samples are compared only if one fit predicted both, and they share any stratum."""
    sets, units, risks = risk_sets(study), study.sampling.units, robust.predictions[:, 0]
    together = sets.strata * (robust.folds.max() + 1) + robust.folds

    def scored(predictions: np.ndarray, rows: np.ndarray | slice = slice(None)) -> Estimate:
        return concordance(
            sets.times[rows], sets.events[rows], predictions[rows, 0], units[rows], together[rows]
        )

    def overall(predictions: np.ndarray) -> Estimate:
        """Each cohort counts alike."""
        if across:
            return over_cohorts([scored(predictions, rows) for rows in by_cohort.values()])
        return scored(predictions)

    by_cohort = study.sampling.by_cohort()
    across = bool(by_cohort) and not study.sampling.within
    ranking = Compared(*map(overall, (robust.predictions, robust.baseline, non_robust.predictions)))
    ranking = ranking if across else ranking.for_whole_fits()
    if ranking.baseline.estimate < GUESSING.estimate:
        ranking = replace(ranking, baseline=GUESSING)
    cohorts = [
        CohortScore(name, rows.size, scored(robust.predictions, rows)) for name, rows in by_cohort.items()
    ]
    errors = [float(each.mean()) for each in (*robust.losses[:2], non_robust.losses[0])]
    performance = Performance.of_errors(errors, guessed=float(robust.losses[-1].mean()))
    performance = replace(performance, concordance=ranking, cohorts=tuple(cohorts))
    columns = {
        "time": sets.times,
        "event": sets.events,
        "prediction": risks,
        "survival": robust.predictions[:, 1],
    }
    names = ("concordance", "concordance_lower", "concordance_upper")
    return Scores(columns, performance, dict(zip(names, ranking.own, strict=True)))


def validate_times(model: Model, new: NewSamples, notices: list[Notice]) -> Validation:
    reader = TimeReader.of(model.settings)
    parsed = [reader.parse(column, new.ids) for column in new.columns]
    notices += [notice for _, said in parsed for notice in said]
    cells = {column.name: each for column, (each, _) in zip(new.columns, parsed, strict=True)}
    notices += gap_notices(reader.kinds(cells), list(cells.items()), ())
    values = np.array([each for each, _ in parsed])
    known = ~np.isnan(values).any(axis=0)
    if lacking := [new.ids[row] for row in np.flatnonzero(~known)]:
        notices.append(left_out(lacking, "with no time or no event"))
    new = new.subset(known)
    times, endings = values[:, known]
    reader.check(times, endings)
    events = 1.0 * (endings == EVENT)
    horizons, adjusted = np.array(model.horizons), bool(model.covariate_coding.columns)
    if not events.any():
        raise ValueError(
            f"None of the {count(times.size, 'new sample')} had the event, so no risk can be scored."
        )
    scored = horizons[1:][horizons[1:] <= times.max()]
    if scored.size < horizons.size - 1 or np.median(times[events > 0]) > model.training.last_time:
        notices.append(
            Notice(
                "other-time-scale",
                f"The new times run to {times.max():g}, and those in training to "
                f"{model.training.last_time:g}. Check that both are in the same unit, or only the "
                "concordance and the slope can be trusted.",
            )
        )
    scored = scored if scored.size else times.max(keepdims=True)
    followed = kaplan_meier(times, 1.0 * (endings == CENSORED))
    errors, guessed = (
        ipcw_brier_errors(times, endings, Hazards.stored(model, column).free(risks, scored), scored, followed)
        for risks, column in ((new.linear, "hazard"), (new.baseline * adjusted, "baseline"))
    )
    sets, everyone = RiskSets(times, events, np.zeros(times.size, int)), np.ones(times.size)
    (slope,), ((information,),) = cox_regression(
        sets, everyone, new.linear[None], np.zeros(1), np.full(1, 1e-6)
    )
    reach = 1.96 * np.sqrt(times.size / np.unique(new.units).size / information)
    measures = {"concordance": concordance(times, events, new.linear, new.units)}
    if adjusted:
        measures["baseline_concordance"] = concordance(times, events, new.baseline, new.units)
    measures |= {
        "error": mean_of(errors, new.units),
        "baseline_error": mean_of(guessed, new.units),
        "gain": gain_over(errors, guessed, new.units),
        "calibration_slope": Estimate(slope, slope - reach, slope + reach)
        if np.ptp(new.linear)
        else Estimate(np.nan),
    }
    hazards = Hazards.stored(model)
    # Risks by one time are bounded. Cumulative hazards have so long a tail that their interval fails.
    horizon = np.minimum(horizons[:1], times.max())
    ended, weights = ipcw_outcomes(times, endings, horizon, followed)
    observed = (ended * weights)[:, 0]
    expected = 1 - hazards.free(new.linear, horizon)[:, 0]
    measures["observed_to_expected"] = observed_to_expected(observed, expected, new.units)
    # A model that is too sure of the new samples must not make their records look wrong.
    p_values = judge_records(sets, np.clip(slope + reach / 2, 0, 1) * new.linear, everyone).p_values
    columns = {
        "time": times,
        "event": events,
        "prediction": new.linear,
        "survival": hazards.free(new.linear, horizons[:1])[:, 0],
        "outlier": p_values <= model.settings["outlier_level"],
        "p_value": p_values,
    }
    if (competing := endings == COMPETING).any():
        columns["competing"] = competing
    repeated = Times("", values[:, known].T, (reader.time, reader.event), horizons).counts_down(
        np.unique(new.units, return_inverse=True)[1]
    )
    seen = int(events.sum()) if repeated is False else np.unique(new.units[events > 0]).size
    return replace(
        new.validation(measures, columns), events=seen, median_follow_up=median_follow_up(times, events)
    )
