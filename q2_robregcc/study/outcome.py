"""What a family of outcomes must offer for its column to be read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .alignment import Column


@dataclass(frozen=True, eq=False)
class Outcome:
    """The outcome of the samples in the fit.

    values
        As the family models them: numbers, or codes into ``levels``.
    forms
        Each numeric form of the outcome, none of which the covariates may determine.
    """

    values: np.ndarray
    forms: Sequence[np.ndarray]
    notices: Sequence[str]
    levels: tuple[str, ...] = ()


class OutcomeReader(Protocol):
    def parse(self, column: Column, sample_ids: Sequence[str]) -> tuple[np.ndarray, list[str]]:
        """Every cell's value, NaN or None where it is missing, and notices."""

    def finish(self, values: np.ndarray, name: str, sample_ids: Sequence[str]) -> Outcome:
        """Check and code the values of the samples that stay."""
