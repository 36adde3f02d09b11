"""A design with a standardised numeric outcome."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from q2_robregcc.solver.design import Design
from q2_robregcc.solver.kernels.active_set import Data

_TIED_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Problem:
    """y = Zb + Na + γ + ε, where y is the user's outcome less its centre, over its scale."""

    design: Design
    outcome: np.ndarray
    outcome_centre: float
    outcome_scale: float

    @property
    def n(self) -> int:
        return self.outcome.size

    @property
    def p(self) -> int:
        return self.design.p

    @property
    def q(self) -> int:
        return self.design.q

    @cached_property
    def data(self) -> Data:
        return self.design.for_kernels(self.outcome)

    @cached_property
    def untied(self) -> np.ndarray | None:
        """The samples off the commonest outcome, if so many share it that a robust scale could collapse."""
        _, codes, counts = np.unique(self.outcome, return_inverse=True, return_counts=True)
        return codes != counts.argmax() if counts.max() > max(2, _TIED_SHARE * self.n) else None

    def residuals(self, coefficients: np.ndarray) -> np.ndarray:
        return self.outcome - self.design.linear_predictor(coefficients)

    def null_fit(self, subset: np.ndarray | None = None) -> np.ndarray:
        """Least squares on the intercept and covariates alone."""
        rows = slice(None) if subset is None else subset
        free = np.linalg.lstsq(self.design.free.T[rows], self.outcome[rows], rcond=1e-8)[0]
        return np.concatenate([np.zeros(self.p), free])

    def in_original_units(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The features' coefficients, the covariates', and the intercept."""
        features, covariates, intercept = self.design.in_original_units(coefficients * self.outcome_scale)
        return features, covariates, self.outcome_centre + intercept


def standardise(design: Design, outcome: np.ndarray) -> Problem:
    centre = float(np.median(outcome))
    scale = float(outcome.std()) or 1.0  # A fold of a heavily tied outcome can be constant.
    return Problem(design, (outcome - centre) / scale, centre, scale)
