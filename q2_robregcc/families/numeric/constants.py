"""The constants of a numeric fit that are no part of the calibrated refit. Sizes are in noise SDs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Published:
    """Mishra and Müller's procedure, and what they leave open: benchmarks.simulation and benchmarks.scd14."""

    removed: float = 0.4  # τ
    clean: float = 2.0  # C₁
    rounds: int = 10
    components: int = 5
    gain: float = 0.01  # a round that lowers the scale by less than this share is the last
    breakdown: float = 0.5  # of the bisquare M-scale,
    tuning: float = 1.548  # and the constant that makes it an SD
    screened: float = 0.2  # the share of the samples that the screen on leverage sets aside,
    axes: int = 2  # by so many principal components
    steps: int = 50  # of a path,
    hard_ratio: float = 1.35  # or for hard-ridge the least ratio between two
    noise: float = 0.3  # a path may go on until a residual of this size would be shifted,
    most_features: int = 250  # or to here: a step's cost grows with the cube, and R-CV chooses far sooner
    least_scored: int = 3  # samples in a fold, for a spread to mean anything
    inlier: float = 3.0  # the second stage's cut-off


@dataclass(frozen=True)
class Numeric:
    """What every refit shares."""

    tied_share: float = 0.2  # of the samples: with more at one value, a robust scale could collapse
    crowd_share: float = 0.1  # more than this share at one value,
    crowd: float = 4.0  # and this many times the usual number, are no subject
    huge: float = 1e4  # spreads: far beyond any noise, yet leaving the rest above the solver's tolerances
    bulk: float = 0.65  # the share of the samples whose distances from the centre give that spread
    pulled_in: float = 2.5  # the furthest that an outcome counts in the choice of a rank
    gross: float = 4.5  # median absolute errors, or three SDs: the furthest that an error counts in the gain
    gross_in_stratum: float = (
        8.0  # robust SDs of the outcome, past which a sample never sets its stratum's level,
    )
    off_level: float = 4.5  # and of the errors, past which a robust fit sets it again without that sample
    most_candidates: int = 120  # for a sparse fit
    left_out: float = 3.5  # of the intervals; some refits flag sound tails, whose loss would narrow them
    clipped: float = 2.5  # where the intervals' scores are cut
    extreme: float = 3.5  # robust SDs of leverage
    fits: float = 2.5  # how near both samples of a possible swap must come
    optimism: float = 12.0  # independent samples' worth of squared error that tuning hides: benchmarks.levels
    tail_freedom: int = 5  # beyond the errors seen, a prediction's tails are this t distribution's
    shallow: float = 0.1  # The held-out errors speak for depths down to this quantile of those in training.
    thinning: float = 4.0  # Below it, each depth that is tried is so many times lower than the last,
    thinned_samples: int = 100  # in at most so many samples.


PUBLISHED = Published()
NUMERIC = Numeric()
