"""What shared code may know of an outcome, and what a family must offer for it to be read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.study.metadata.alignment import Column, SampleData, one_column
from q2_robregcc.study.metadata.cells import label
from q2_robregcc.study.metadata.columns import absent
from q2_robregcc.study.strata import Strata

Self = TypeVar("Self", bound="Outcome")


@dataclass(frozen=True, eq=False)
class Outcome(ABC):
    """``values`` has a row per sample. Only the family knows what they mean; all else asks the outcome."""

    name: str
    values: np.ndarray
    timed: ClassVar[bool] = False  # If so, a taxon's own effect is a hazard ratio, from ``martingale``.

    @property
    def columns(self) -> tuple[str, ...]:
        """The metadata columns that it comes from."""
        return (self.name,)

    @property
    def names(self) -> list[str]:
        """The words in which it is written, if any."""
        return []

    @property
    def codes(self) -> np.ndarray:
        """A code per sample, which those with the very same outcome share."""
        return np.unique(self.values, return_inverse=True, axis=0)[1].ravel()

    @property
    def ties(self) -> np.ndarray:
        """As ``codes``, but only where the same outcome hints at one subject. By default it never does."""
        return np.arange(len(self.values))

    @property
    def strata(self) -> list[np.ndarray]:
        """What each outer fold must get its share of."""
        return []

    @property
    def forms(self) -> list[np.ndarray]:
        """Each numeric form of the outcome, none of which the covariates may determine."""
        return []

    @property
    @abstractmethod
    def response(self) -> np.ndarray:
        """Samples × numbers, such that what predicts them by least squares suits the family too."""

    @property
    def column_endings(self) -> list[str]:
        """What follows the names of the features' columns, for each set of coefficients."""
        return [""]

    @property
    def measured(self) -> np.ndarray | None:
        """If it is a number, its values, which the response may have clipped."""
        return None

    @property
    def sides(self) -> tuple[str, str]:
        """The response's low and high end, to complete “as high … as …”. They are two SDs apart."""
        return f"at low {self.name}", f"at high {self.name}"

    def martingale(self, strata: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """What takes rows of log hazards to each sample's events, less those expected."""
        raise NotImplementedError

    @abstractmethod
    def intercepts_in(self, strata: Strata) -> np.ndarray:
        """Samples × linear predictors: where each one's stratum lies, knowing nothing else."""

    def typical(self, strata: np.ndarray) -> np.ndarray:
        """The samples that may set their stratum's intercept. By default, all."""
        return np.ones(strata.size, bool)

    def stretch(self, sizes: np.ndarray) -> np.ndarray:
        """What to multiply each sample's centred values by, in strata of these sizes."""
        return np.ones(sizes.size)

    def gross_loss(self, baseline_losses: np.ndarray) -> float:
        """The loss past which a larger one counts no more in the verdict. By default there is none."""
        return np.inf

    def within_doubt(self, subjects: np.ndarray, columns: Sequence[Column] = ()) -> Notice | None:
        """Why one subject's samples may not be comparable. Its value ``refused`` says if that is sure.

        ``subjects`` are codes from 0, and ``columns`` any other metadata. No doubted design is advised.
        """
        return None

    def subset(self: Self, rows: np.ndarray) -> Self:
        return replace(self, values=self.values[rows])


class OutcomeReader(ABC):
    needs_change = False  # whether a stratum with one outcome drops out of the likelihood

    def columns(self, y: Any) -> SampleData:
        """The user's ``y``, as the columns to parse."""
        return one_column(y, "outcome")

    @abstractmethod
    def parse(self, column: Column, sample_ids: Sequence[str]) -> tuple[np.ndarray, list[Notice]]:
        """Every cell's value, NaN or None where it is missing, and notices."""

    def events(self, parsed: dict[str, np.ndarray]) -> np.ndarray | None:
        """For times to an event, which samples had it."""
        return None

    def kinds(self, parsed: dict[str, np.ndarray]) -> np.ndarray:
        """Each sample's kind of record, to complete “12 samples …”, or None: its class, or its half."""
        ((name, values),) = parsed.items()
        if values.dtype == object:
            words = [f"of the class {label(value)!r} of {name!r}" for value in values]
        else:
            upper = values > pd.Series(values).median()
            words = [f"in the {'upper' if each else 'lower'} half of {name!r}" for each in upper]
        return np.where(absent(values), np.array(None), np.array(words, object))

    @abstractmethod
    def finish(
        self, parsed: dict[str, np.ndarray], sample_ids: Sequence[str]
    ) -> tuple[Outcome, list[Notice]]:
        """Check and code each column's values for the samples that stay. Also gives notices."""
