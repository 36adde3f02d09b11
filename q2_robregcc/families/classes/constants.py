"""The numbers that the procedure for classes depends on. `benchmarks/classes.py` measures their effect."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    # A composition r times as remote as the median one (in squared distance) has weight r^−damping.
    damping: float = 2.0
    # In a class whose upper quartile of r is above this, r is scaled down until it is not.
    quartile_ratio: float = 1.5
    # The lasso's share of the penalty in the dense and in the sparse candidate.
    mixings: tuple[float, float] = (0.03, 0.6)
    # The calibrating slope has a gamma prior with its mode at 1, worth this many samples.
    slope_prior: float = 1.0
    # At most this share of a class can be flagged.
    most_flagged: float = 0.2
    # Degrees of freedom per sample behind a class's spread: under 1, since its centre is uncertain too.
    freedom: float = 0.8
    # The most that a class is credited with: real margins have longer tails than the normal.
    most_freedom: float = 30.0
    # A stray lies this many of its class's SDs from it, and no further out in another class than this share
    # of that class's own samples do.
    stray_distance: float = 3.0
    least_typicality: float = 0.02
    # If more than this share of a class strays, it is a kind within the class, and none is flagged for it.
    most_strays: float = 1 / 3
    # The level at which a sample is left out of the next fit. It is looser than a flag's, since a crowd of
    # mislabels blurs the fit that judges them.
    suspect_level: float = 0.25
    # How often the fit is repeated without the samples that look mislabelled.
    refits: int = 2
    # A sample is left out of the features' tests if the covariates leave its label under this share of the
    # greatest variance that they leave any.
    least_curvature: float = 0.1
    # Features with a p-value up to this make the log-contrast whose slope widens the intervals.
    clear_level: float = 0.01


CONSTANTS = Constants()
