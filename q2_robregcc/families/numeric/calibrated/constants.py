"""Every constant of the calibrated procedure, with its purpose and the benchmark that sets it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    """After changing one, run the benchmark that its heading names. Sizes of errors are in noise SDs."""

    # Conventions.
    folds: int = 10  # of the cross-validation that chooses the model, unless a number is given
    huber_cut: float = 1.345  # makes Huber's loss 95% efficient for normal noise
    working_level: float = 0.05  # samples are set aside at this level, so `outlier_level` moves only flags

    # Finding the bulk of the samples: benchmarks.simulation.
    trust_cut: float = 2.75  # a sparse model is fitted to the samples within this
    first_scale: float = 0.75  # × the M-scale: starting low keeps near outliers from widening the SD
    least_start: float = 1 / 3  # of the samples: with fewer undoubted, the search starts from the clean ones
    search_rounds: int = 8  # the most times that the sparse fit and its samples are chosen in turn
    most_flagged: float = 0.35  # of the samples; beyond it, the bulk is not well defined
    crowd_share: float = 0.08  # this share of the samples beyond `trust_cut` is a crowd of outliers,
    crowd_chance: float = 1e-8  # provided that normal noise gives so many this rarely

    # Holding the level in clean studies of 50 samples: benchmarks.levels.
    dense_freedom: int = 2  # degrees of freedom lost per coefficient, since selection costs more than fitting
    sparse_freedom: int = 4  # more, as half of the sparse model's errors are in-sample
    least_freedom: float = 0.25  # of the samples' degrees of freedom are always left
    least_bulk: int = (
        8  # at most half the samples past this many are tested: a tiny bulk can be tight by chance
    )
    correlation_clip: float = 2.0  # errors are clipped here before their correlation within subjects is taken
    gain_over_empty: float = 1.5  # standard errors by which a dense model must beat the empty one

    # Slips in a positive outcome: benchmarks.checks.
    slip_share: float = 0.2  # of the level: an outcome that runs down to zero has that many more false flags
    most_slips: float = 0.1  # of the samples; more are a group of their own
    least_for_slips: int = 10  # samples

    # Dense models: benchmarks.real_studies, whose tables were in view.
    gain_over_sparse: float = 0.03  # share of the held-out loss by which it must beat the sparse one
    clear_gain: float = 1.0  # standard errors of that gain at which the sparse model's doubts are reviewed
    influence_spread: float = 2.0  # × the clipped residuals' SD caps the spread that weighs lasso and ridge
    trim_cut: float = 2.5  # a dense fit is tried without the samples beyond this
    trim_rounds: int = 3  # the most such trials
    gross_error: float = 5.0  # past this, a larger error counts no more against a trimmed fit

    # Signatures: benchmarks.signatures.
    least_signature_noise: float = (
        0.5  # of the outcome's spread: a short model's errors exceed the full one's
    )

    # Curves: benchmarks.curves.
    curve_trims: int = 2  # how often they are fitted again without the samples beyond `trim_cut`
    least_curve_noise: float = 0.1  # of the outcome's spread, since a narrower Huber's loss is slow to solve
    curve_freedom: float = 0.5  # of the samples' degrees of freedom are lost to them

    # The search along λ: benchmarks.speed.
    steps: int = 24  # log-spaced values of λ
    few_gross: float = 0.04  # of the samples; a quick fit that drops more searches again
    weakest: float = 0.01  # the last of them, as a share of λmax
    patience: int = 3  # steps without a new low before the search may end
    rise: float = 0.7  # × the loss ÷ √n, about half its standard error: how far it must have risen by then
    most_features: int = 1000  # the search also ends here, since a step's cost grows with the cube of this
    large_design: int = 300_000  # entries, above which a step past the best costs more than stopping to look
    small_stride: int = 6  # steps between looks at the held-out loss
    large_stride: int = 2  # the same in a large design


@dataclass(frozen=True)
class NoiseConstants:
    """What is believed of the noise and the faults before the errors are seen: benchmarks.levels."""

    # The shapes, in robust SDs from the median error. A centre to one side gives skew; a small width, tails.
    centres: tuple[float, ...] = (0.6, 0.9, 1.4)  # and their negatives, and zero
    widths: tuple[float, ...] = (0.3, 0.6, 0.9, 1.3, 1.7, 2.1)
    normal: float = 0.46  # the chance that the noise is exactly normal
    symmetric: float = 0.78  # the weight of the symmetric shapes, against all the skewed ones
    moderate: float = 1.5  # a shape that bends nearer the median than this is rarer, by the ratio cubed

    # The faults, in SDs of the bulk.
    faultless: float = 0.7  # the chance of a study with none
    decay: float = 1.6  # the chance of k faults falls as k to this power
    lone_size: float = 5.2  # of a single fault,
    several_size: float = 7.8  # and of each of several, since a few moderate errors are what a tail gives
    spread_below: float = 0.15  # of their logs, below those sizes
    spread_above: float = 0.2  # and above them
    crowd: int = 4  # From this many faults on they may be related, and then have normal log sizes,
    crowd_sizes: tuple[float, float, int] = (5.0, 40.0, 15)  # about a term of this geometric series,
    crowd_spreads: tuple[float, ...] = (0.15, 0.3)  # with one of these SDs,
    strays: float = 0.1  # but for this share of unrelated ones.
    crowd_odds: float = 1.5  # × their number: the odds of a normal bulk, or a crowd would pass for a tail.

    pooling: float = 0.55  # the power of the shapes' mean p-value; at 1, an unlikely shape can veto a flag
    # In fewer samples than this a tail often passes for normal noise, which uses up the level. So the
    # p-values under the other shapes are multiplied by the ratio's fifth power, up to their number.
    enough: int = 245
    heaviest: float = 1.7  # no tail falls more slowly than this power of the size

    # Guards and savings, which hardly move a result.
    suspect: float = 0.99  # a sample with a larger p-value under normal noise is no candidate fault
    least_bulk: int = 6  # fewer samples than this show no shape
    least_spread: float = 0.05  # of the usual one: the spread of errors that are mostly equal
    negligible: float = 1e-3  # a shape with less of the best one's weight is dropped

    # Names only: ratios between the 1% and 99% points and the quartiles.
    skewed: float = 1.35  # one side's reach over the other's
    heavy: float = 1.25  # the reach over the normal's


CONSTANTS = Constants()
NOISE = NoiseConstants()
