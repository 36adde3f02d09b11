"""The check that an assessment speaks of the model that it is shown beside."""

from __future__ import annotations

import numpy as np

from q2_robregcc.plots.frame.wording import count, listing
from q2_robregcc.records.layouts import layout
from q2_robregcc.records.model import CROSS_VALIDATION, Assessment, Model
from q2_robregcc.records.sharing import check_holds_samples


def check_assessment(model: Model, assessment: Assessment) -> None:
    """Raise a ValueError that names the difference, if the assessment is of another analysis."""
    check_holds_samples(model)
    difference = _other_request(model, assessment) or _other_data(model, assessment)
    if difference:
        raise ValueError(
            f"The assessment is not of this model: {difference}. Run `assess` with the same inputs and "
            "parameters as the fit, or run a pipeline such as `regress`, which makes both."
        )


def _other_request(model: Model, assessment: Assessment) -> str | None:
    if model.family != assessment.family:
        return (
            f"the model takes its outcome as {model.family} and the assessment as {assessment.family}, which "
            "--p-outcome-type sets"
        )
    if (model.tuning == CROSS_VALIDATION) != (assessment.tuning == CROSS_VALIDATION):
        which = "model" if model.tuning == CROSS_VALIDATION else "assessment"
        return f"only the {which} chose its penalty by cross-validation, as `robust-cv` does"
    pairs = {
        "outcome": (model.outcome, assessment.outcome),
        "covariates": (sorted(model.covariate_coding.columns), sorted(assessment.covariates)),
        "baseline": (model.sampling.baseline, assessment.sampling.baseline),
        "cohort": (model.sampling.cohort, assessment.sampling.cohort),
        **{name: (value, assessment.settings.get(name)) for name, value in model.settings.items()},
    }
    # Without cross-validation the fit itself has no use for subjects, though its assessment has.
    if model.tuning == CROSS_VALIDATION:
        pairs["subject"] = (model.subject, assessment.subject)
        pairs["cluster"] = (model.sampling.cluster, assessment.sampling.cluster)
        pairs["the unit within subjects"] = (model.sampling.subunit, assessment.sampling.subunit)
    differences = [
        f"{name} is {ours!r} in the model and {theirs!r} in the assessment"
        for name, (ours, theirs) in pairs.items()
        if ours != theirs
    ]
    return "; ".join(differences) or None


def _other_data(model: Model, assessment: Assessment) -> str | None:
    observed = assessment.samples[assessment.samples["fold"].notna()]
    for noun, ours, theirs in (
        ("sample", model.samples.index, observed.index),
        ("feature", model.features.index, assessment.features.index),
    ):
        unshared = sorted(map(repr, set(ours) ^ set(theirs)))
        if unshared:
            return f"only one of them has {count(len(unshared), noun)} ({listing(unshared, 3)})"
    for name in layout(model.family).outcome_columns:
        if not _agree(
            model.samples[name].to_numpy(), observed.loc[model.samples.index, name].to_numpy(), 1e-9
        ):
            return f"they hold different values of {model.outcome!r}"
    # The settings record neither the counts nor the subcompositions, but the coefficients depend on both.
    coefficients = assessment.features.loc[model.features.index, "coefficient"].fillna(0)
    if not _agree(model.features["coefficient"].to_numpy(), coefficients.to_numpy(), 1e-3):
        return "their coefficients differ, so the table, the covariates or the subcompositions did"
    return None


def _agree(ours: np.ndarray, theirs: np.ndarray, tolerance: float) -> bool:
    if ours.dtype == object:
        return bool((ours == theirs).all())
    return bool(np.abs(ours - theirs).max() <= tolerance * np.abs(ours).max())
