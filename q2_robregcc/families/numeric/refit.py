"""What any refit ends with: coefficients, and a verdict on each sample."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Verdict:
    outliers: np.ndarray
    p_values: np.ndarray  # adjusted for the number of samples
    standardized: np.ndarray  # the errors, in units of the scale
    scale: float
    cutoff: float | None  # what a standardised error must pass; None if the verdict is not made that way


@dataclass(frozen=True, eq=False)
class Refit:
    kind: str
    coefficients: np.ndarray
    used: np.ndarray  # the samples that the coefficients come from
    verdict: Verdict
    converged: bool = True
    held_out_errors: np.ndarray | None = None  # of every sample, if the refit held any out


def adjust(p_values: np.ndarray, tests: np.ndarray | int) -> np.ndarray:
    """Šidák's chance that the least of so many p-values is this small."""
    with np.errstate(divide="ignore"):
        return -np.expm1(tests * np.log1p(-p_values))
