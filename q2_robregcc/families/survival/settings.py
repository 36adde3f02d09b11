"""The Cox model's parameters, and the numbers that its procedure depends on: benchmarks.survival."""

from dataclasses import dataclass
from typing import Any

from q2_robregcc.families.settings import TunedSettings


@dataclass(frozen=True, kw_only=True)
class SurvivalSettings(TunedSettings):
    time: str = "time"
    event: str = "event"
    event_value: Any = None


@dataclass(frozen=True)
class Constants:
    # The lasso's share of the penalty in the dense and in the sparse candidate.
    mixings: tuple[float, float] = (0.01, 0.8)
    # The calibrating slope has a normal prior about 1 with this precision, and is never less than this.
    slope_precision: float = 4.0
    least_slope: float = 0.1
    # The precision of a prior about 0 on a covariate's effect per SD, which keeps it finite without events.
    covariate_precision: float = 0.01
    # Each pilot fit leaves out the samples that outlived more than so many expected events.
    pilot_cuts: tuple[float, ...] = (1.5, 1.5, 2.5)
    pilot_penalty: float = 0.65  # × the plain fit's, which wrong records make too strong
    slack: float = 5.0  # The folds' tolerance is so many times the usual,
    final_tolerance: float = 1e-6  # and the last fit's leaves four digits of a coefficient.
    # A faint ridge on the log hazards themselves, without which a level that has no event has no optimum.
    tether: float = 1e-4
    # In the permutation test, a sample counts as if it had outlived no more than so many.
    test_cap: float = 2.0
    # The variance of the error in a held-out log hazard, which makes long survivors less surprising, is the
    # first number plus the second over the number of events: benchmarks.levels.
    frailty: float = 0.05
    learning: float = 15.0
    # Where a record is in doubt, the clearest taxa are chosen so many times, and each time fitted in so many
    # rounds, under a prior with this precision. The last number times the variance of a sample's own
    # risk then takes the place of `frailty`.
    selections: int = 2
    sharper_rounds: int = 4
    sharper_precision: float = 1.0
    own_error: float = 0.6
    borne_out: float = 0.5  # × the doubt under the held-out risks alone: no p-value is less
    # The odds of a lost event are first taken as this, and then learnt with the hazard in so many rounds.
    fault_odds: float = 0.15
    rounds: int = 6
    # The hazard is taken as unknown once fewer than so many samples are left to show it.
    least_at_risk: int = 5
    # The level at which a sample is left out of the next fit. It is looser than a flag's, since a crowd of
    # wrong records blurs the fit that judges them.
    suspect_level: float = 0.35
    refits: int = 2
    # The intervals of taxa (benchmarks.levels). So many taxa show the loss's curvature. Those with so small a
    # p-value get one slope, which has a prior about 1 with this precision and is never less than the next
    # number. The intervals span so many of its standard errors.
    probes: int = 20
    clear_level: float = 0.01
    refit_precision: float = 0.25
    least_refit: float = 0.5
    refit_errors: float = 0.5
    # Fewer events are refused, and fewer than the second number get a notice.
    least_events: int = 5
    few_events: int = 20
    # Samples count down to one ending if so many agree on its date, or if so many subjects would by chance
    # have samples that end differently, and in either case no more than this share of that is seen.
    least_moves: int = 4
    least_mixed: float = 5.0
    stray_share: float = 0.05
    # So many "events" at the very last time, and nothing else, look like the end of follow-up.
    least_at_end: int = 5
    # The level, over the score and all covariates, at which hazards are called clearly not proportional.
    proportional_level: float = 0.01
    # The quantiles of the events' times at which predicted survival is scored.
    horizons: tuple[float, ...] = (0.1, 0.3, 0.5, 0.7, 0.9)


CONSTANTS = Constants()
