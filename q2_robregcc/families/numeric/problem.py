"""A design with a standardised numeric outcome."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from q2_robregcc.families.numeric.baseline import tame
from q2_robregcc.families.numeric.scale import untied_samples
from q2_robregcc.families.shapes import predictor_of
from q2_robregcc.solver.design import Design
from q2_robregcc.solver.kernels.active_set import Data
from q2_robregcc.study.filtering import FilteredTable
from q2_robregcc.study.prediction.predictor import Predictor
from q2_robregcc.study.strata import Strata
from q2_robregcc.study.study import Study


@dataclass(frozen=True, eq=False)
class Problem:
    """y = Zb + Na + γ + ε, where y is the user's outcome less its centre, over its scale."""

    design: Design
    outcome: np.ndarray
    outcome_centre: float
    outcome_scale: float
    excess: np.ndarray  # what was cut off each huge value, in the user's units
    specimens: np.ndarray  # a code per sample, from 0, which only copies of one specimen share
    strata: Strata | None = None
    positive: np.ndarray | None = None  # the user's outcome, if it is to be judged on the log scale too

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
        return untied_samples(self.outcome)

    def residuals(self, coefficients: np.ndarray) -> np.ndarray:
        return self.outcome - self.design.linear_predictor(coefficients)

    def fitted(self, residuals: np.ndarray) -> np.ndarray:
        """In the user's units, the values that leave these residuals."""
        return self.outcome_centre + self.outcome_scale * (self.outcome - residuals)

    def null_fit(self, subset: np.ndarray | None = None) -> np.ndarray:
        """Least squares on the intercept and covariates alone."""
        rows = slice(None) if subset is None else subset
        free = np.linalg.lstsq(self.design.free.T[rows], self.outcome[rows], rcond=1e-8)[0]
        return np.concatenate([np.zeros(self.p), free])

    def predictor(self, study: Study, table: FilteredTable, coefficients: np.ndarray) -> Predictor:
        return predictor_of(study, table, self.design, coefficients * self.outcome_scale, self.outcome_centre)


def standardise(
    design: Design, outcome: np.ndarray, robust: bool = True, specimens: np.ndarray | None = None
) -> Problem:
    tamed = tame(outcome, design.free[1:].T) if robust else outcome
    centre = float(np.median(tamed))
    scale = float(tamed.std()) or 1.0  # A fold of a heavily tied outcome can be constant.
    specimens = np.arange(outcome.size) if specimens is None else specimens
    return Problem(design, (tamed - centre) / scale, centre, scale, outcome - tamed, specimens)
