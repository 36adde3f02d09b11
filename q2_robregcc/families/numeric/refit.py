"""What any refit ends with: coefficients, and a verdict on each sample."""

from dataclasses import dataclass

import numpy as np

from q2_robregcc.families.settings import Tuning
from q2_robregcc.families.tuning import TunedPath


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise that a verdict assumed. Sizes are in units of the verdict's scale."""

    shape: str  # near-normal, heavy-tailed, right-skewed or left-skewed
    cutoffs: tuple[float, float]  # an outlier lies below the first or above the second
    expected: np.ndarray  # each sample's quantile of this noise, by its rank; NaN for a tied outcome
    normal_p_values: np.ndarray  # had the noise been taken for normal


@dataclass(frozen=True, eq=False)
class Verdict:
    outliers: np.ndarray
    p_values: np.ndarray  # adjusted for the number of samples
    standardized: np.ndarray  # the errors, in units of the scale
    scale: float
    cutoff: float | None  # what a standardised error must pass; None if the verdict is not made that way
    noise: Noise | None = None  # None if it was taken for normal
    slips: np.ndarray | None = None  # if any is an outlier on the log scale: their p-values, and 1 for others

    @property
    def normal_p_values(self) -> np.ndarray:
        return self.p_values if self.noise is None else self.noise.normal_p_values

    def unusual(self, level: float) -> np.ndarray:
        """The samples that only normal noise would make outliers."""
        return (self.normal_p_values <= level) & (self.p_values > level)


@dataclass(frozen=True, eq=False)
class RefitPath:
    """The models that the calibrated refit can report, a row per λ, and the held-out loss that chose one."""

    strengths: np.ndarray  # λ/λmax
    penalties: np.ndarray
    coefficients: np.ndarray  # the elastic net's, or for a sparse model what pruning leaves of them
    candidates: np.ndarray  # how many features the elastic net holds
    converged: np.ndarray
    loss: np.ndarray  # the elastic net's
    standard_error: np.ndarray
    chosen: int
    minimum: int
    one_se: int
    reported_loss: float
    folds: int
    subjects_whole: bool  # whether no subject was split between folds


@dataclass(frozen=True, eq=False)
class Refit:
    kind: str
    coefficients: np.ndarray
    used: np.ndarray  # the samples that the coefficients come from
    verdict: Verdict
    converged: bool = True
    held_out_errors: np.ndarray | None = None  # of every sample, if the refit held any out
    path: RefitPath | None = None
    curve_path: tuple[TunedPath, int] | None = None  # for curves, in its place; with the chosen step
    tuning: Tuning | None = None


def adjust(p_values: np.ndarray, tests: np.ndarray | int) -> np.ndarray:
    """Šidák's chance that the least of so many p-values is this small."""
    with np.errstate(divide="ignore"):
        return -np.expm1(tests * np.log1p(-p_values))
