"""The columns within whose levels each taxon's effect is given."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from q2_robregcc.study.metadata.cells import readings
from q2_robregcc.study.metadata.covariates import CovariateCoding
from q2_robregcc.study.wording import count

_USUAL_LEVEL = 6  # samples: with fewer on average, the column holds measurements or names, not levels


@dataclass(frozen=True, eq=False)
class Split:
    """A ``column`` of cohorts, visits or other groups, and each sample's label in it."""

    column: str
    labels: np.ndarray

    @classmethod
    def of(cls, labels: pd.Series) -> "Split":
        return cls(str(labels.name), labels.to_numpy(object))

    @classmethod
    def of_covariate(cls, column: str, coding: CovariateCoding, coded: np.ndarray) -> "Split":
        """From its columns among the ``coded`` covariates, where each level has one spelling."""
        indicators = coded[:, [source == column for source in coding.sources]]
        places = indicators @ np.arange(1, indicators.shape[1] + 1)
        return cls(column, np.array(coding.levels[column], object)[places.astype(int)])

    @cached_property
    def names(self) -> list[str]:
        """In the order of any numbers that they hold, so that week 2 comes before week 10."""
        return sorted(set(self.labels), key=_natural)

    @property
    def indicators(self) -> np.ndarray:
        """Samples × levels."""
        return 1.0 * (self.labels[:, None] == np.array(self.names, object))

    @property
    def has_levels(self) -> bool:
        """Whether it holds two or more groups, rather than a value for almost every sample."""
        return 2 <= len(self.names) <= max(self.labels.size / _USUAL_LEVEL, 2)

    def subset(self, rows: np.ndarray) -> "Split":
        return Split(self.column, self.labels[rows])


def _natural(label: str) -> tuple[float, list[str]]:
    number = readings(label).get(".", np.inf)
    parts = [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", label)]
    return number, [*parts, label]


def check_by(by: Split) -> None:
    """Refuse a column that does not divide the samples into groups."""
    if not by.has_levels:
        raise ValueError(
            f"--p-by (by=) gives each taxon's effect within each group, but {by.column!r} has "
            f"{count(len(by.names), 'different value')} in {count(by.labels.size, 'sample')}. It takes two "
            f"or more groups, of about {_USUAL_LEVEL} samples or more. Make a column of such groups."
        )
