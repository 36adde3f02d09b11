"""Times to an event. The family predicts each sample's risk, then its survival at the horizons."""

from q2_robregcc.families.base import Family
from q2_robregcc.families.survival.outcome import CoxNull
from q2_robregcc.families.survival.procedure import fit_study, shortening
from q2_robregcc.families.survival.reading import read_survival_study
from q2_robregcc.families.survival.record import build_model, with_headline_survival
from q2_robregcc.families.survival.scoring import losses, score_times, validate_times
from q2_robregcc.families.survival.settings import SurvivalSettings

FAMILY = Family(
    name="survival",
    settings=SurvivalSettings,
    read=read_survival_study,
    fit_in_full=fit_study,
    record=build_model,
    predict=with_headline_survival,
    null=CoxNull,
    losses=losses,
    score=score_times,
    shortening=shortening,
    validate=validate_times,
)
