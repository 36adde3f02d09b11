"""One class per sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from q2_robregcc.records.classes import contrast_column
from q2_robregcc.study import Study
from q2_robregcc.study.metadata.cells import label
from q2_robregcc.study.outcome import Outcome
from q2_robregcc.study.strata import Strata

_LACKING = 0.02  # of a sample


@dataclass(frozen=True, eq=False)
class Labels(Outcome):
    """The values are places in ``levels``: the labels in their own type, the reference first."""

    levels: tuple[Any, ...]

    @property
    def names(self) -> list[str]:
        return [label(level) for level in self.levels]

    @property
    def strata(self) -> list[np.ndarray]:
        return [self.values]

    @property
    def forms(self) -> list[np.ndarray]:
        # With more than two classes, a covariate may settle one of them and still leave others to explain.
        return [self.values * 1.0] if len(self.levels) == 2 else []

    @property
    def response(self) -> np.ndarray:
        """An indicator per class."""
        return np.eye(len(self.levels))[self.values]

    @property
    def targets(self) -> dict[str, np.ndarray]:
        """Each class against the reference."""
        reference, *others = self.names
        return {
            contrast_column("", name, reference) if others[1:] else "": np.select(
                [self.values == 0, self.values == code], [0.0, 1.0], np.nan
            )
            for code, name in enumerate(others, 1)
        }

    def levels_in(self, strata: Strata) -> np.ndarray:
        """The log odds of each class's share. One that the stratum lacks is all but ruled out."""
        logs = np.log(np.maximum(strata.means(self.response), _LACKING / strata.sizes[:, None]))
        return logs[:, 1:] - logs[:, :1]

    def stretch(self, sizes: np.ndarray) -> np.ndarray:
        """A level that m samples estimate inflates the log odds by about m/(m − 1), and for a pair exactly.

        Undoing that gives the conditional likelihood of pairs, and of larger strata to the second order.
        """
        return sizes / np.maximum(sizes - 1, 1)


def labels_of(study: Study) -> Labels:
    assert isinstance(study.outcome, Labels)
    return study.outcome
