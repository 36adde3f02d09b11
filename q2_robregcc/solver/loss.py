"""What the Newton loop asks of a loss."""

from typing import Protocol

import numpy as np


class Loss(Protocol):
    """A convex function of the whole linear predictor. It owns the outcome and the samples' weights.

    It need not be a sum over samples, which a Cox likelihood is not. Scale it as a mean, so that a λ means
    the same for any number of samples. A sample that is held out has a gradient and a curvature of zero.
    """

    def value(self, linear: np.ndarray) -> float:
        """The loss."""

    def gradient(self, linear: np.ndarray) -> np.ndarray:
        """Its derivative in each sample's linear predictor."""

    def curvature(self, linear: np.ndarray) -> np.ndarray:
        """The Hessian's diagonal, or anything near it: it sets the speed, not the optimum."""
