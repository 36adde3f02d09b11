"""The constants of each evaluation. A record names the benchmark to run after changing one."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Assessing:
    """benchmarks.levels"""

    splits: int = 5  # of the samples into outer folds
    check_splits: int = 3  # the first of those, for each check of the gain
    share: float = 0.8  # of the subjects, in a resample


@dataclass(frozen=True)
class Permuting:
    """benchmarks.levels and benchmarks.screening"""

    enough: int = 20  # shuffles as good as the real outcome, after which the p-value is known well enough
    pursued: tuple[int, ...] = (1, 2, 4)  # numbers of features; set on planted signals
    wild: float = 10.0  # interquartile ranges beyond the quartiles, for a covariate's value


@dataclass(frozen=True)
class Checks:
    """benchmarks.verdicts"""

    many: int = 10  # groups: fewer are batches, which can each have a level; more are a sample of subjects
    telling: float = 0.25  # × the gain: the least share of the outcome that suspect groups must hold
    nearly: float = 0.9  # of a class, a variance or the best silhouette counts as all of it
    most_columns: int = 3  # to check, since each costs a cross-validation
    cuts: tuple[float, ...] = (0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05)  # 1 − a correlation
    distinct: float = 0.12  # mean silhouette; simulated tables with no subjects stay below it
    most_clustered: int = 10_000  # samples, since clustering holds every pair's distance
    samples_per_term: int = 12  # for each of the terms that describe the depth


@dataclass(frozen=True)
class Units:
    """benchmarks.nested"""

    shared: float = 0.75  # of the samples: smaller units that are more numerous were hardly sampled twice
    level: float = 0.001  # at which a column's groups must be alike, if its name does not call them units


@dataclass(frozen=True)
class Advice:
    """benchmarks.advice"""

    fewest: int = 5  # subjects whose outcome changes, for a comparison within them to be worth offering,
    changing: float = 0.8  # and their share of those with several samples
    trend: float = 0.09  # time's share of the outcome's variance within subjects that is worth a word
    most_values: int = 12  # of a column, for each to get an effect of its own
    bend: float = 0.02  # the share of the unexplained variance that a covariate's straight line may miss,
    bend_level: float = 0.001  # and the level at which that must be shown
    outer_folds: int = 5


@dataclass(frozen=True)
class QuickFits:
    """benchmarks.ranks"""

    ridges: tuple[float, float, int] = (30, 0.03, 10)  # a geometric series, × a sample's squared length
    steps: int = 120  # of boosting,
    step_size: float = 0.25
    look_every: int = 4  # and the steps between looks at its error


@dataclass(frozen=True)
class Ranks:
    """benchmarks.ranks"""

    folds: int = 10
    most_samples: int = 1000  # the ridge's cost grows with the cube of their number
    patience: int = 4  # looks at boosting without a new low, after which it stops
    margin: float = 0.5  # standard errors by which a rank must beat the features; set on planted signals


@dataclass(frozen=True)
class Novelty:
    """benchmarks.novelty"""

    most_samples: int = 500
    most_features: int = 500
    most_types: int = 6
    least_samples: int = 5  # of a type,
    least_share: float = 0.05  # so that a few mislabelled samples do not make their site familiar
    tail: float = 0.02  # of the training samples lie below the limit, before the margin
    margin: float = 0.9  # so that a small or a very uniform study does not mark slight differences
    stray_sds: float = 3.0  # a training sample this far out,
    stray_likeness: float = 0.6  # and under this share of the usual likeness, does not set the limit


@dataclass(frozen=True)
class Screen:
    """benchmarks.screening"""

    ample: int = 150  # subjects, from which the fits that only measure the error are quick ones,
    quick_folds: int = 3  # tuned on so many folds


ASSESSING = Assessing()
PERMUTING = Permuting()
CHECKS = Checks()
UNITS = Units()
ADVICE = Advice()
QUICK_FITS = QuickFits()
RANKS = Ranks()
NOVELTY = Novelty()
SCREEN = Screen()
