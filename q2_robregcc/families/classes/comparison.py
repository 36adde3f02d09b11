"""One class against the reference, and how much of that the covariates settle."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from q2_robregcc.families.classes.baseline import covariate_probabilities
from q2_robregcc.families.classes.constants import CONSTANTS
from q2_robregcc.families.classes.outcome import labels_of
from q2_robregcc.notices import Notice
from q2_robregcc.study.study import Study
from q2_robregcc.study.wording import quoted


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each array has an entry for every sample of the study."""

    code: int
    used: np.ndarray  # the trusted samples of the two classes
    labels: np.ndarray  # 1 in the class
    expected: np.ndarray  # its probability, from the covariates alone

    @classmethod
    def of(cls, study: Study, outliers: np.ndarray, code: int) -> "Comparison":
        codes, covariates = study.outcome.values, study.covariates
        used, labels = np.isin(codes, (0, code)) & ~outliers, (codes == code).astype(int)
        expected = covariate_probabilities(labels[used], 2, covariates[used], covariates)[:, 1]
        return cls(code, used, labels, np.clip(expected, 1e-9, 1 - 1e-9))

    @property
    def curvatures(self) -> np.ndarray:
        return self.expected * (1 - self.expected) * self.used

    @property
    def undecided(self) -> np.ndarray:
        """The samples whose class the covariates leave open. The others would make the noise look small."""
        return self.curvatures >= CONSTANTS.least_curvature * self.curvatures.max()

    @property
    def separated(self) -> bool:
        """Whether the covariates alone sort every sample, which leaves the features nothing to explain."""
        reference, other = (self.expected[self.used & (self.labels == label)] for label in (0, 1))
        return bool(reference.max() < other.min())


_CROWD, _CROWD_SHARE = 5, 0.1  # flags in one class, and their share of it


def class_notices(study: Study, outliers: np.ndarray) -> Iterator[Notice]:
    names = labels_of(study).names
    for code, name in enumerate(names):
        flags = outliers[study.outcome.values == code]
        if flags.sum() >= max(_CROWD, _CROWD_SHARE * flags.size):
            yield (
                Notice(
                    "many-flagged",
                    f"{flags.sum():,} of the {flags.size:,} samples labelled {name!r} are flagged. So many "
                    "may be a real subgroup rather than mistakes, and a fit without them then overstates how "
                    "the classes differ. Check what they have in common.",
                )
            )
        if code and study.covariates.size and Comparison.of(study, outliers, code).separated:
            yield (
                Notice(
                    "separated",
                    f"The covariates ({quoted(study.covariate_coding.columns)}) alone tell every {name!r} "
                    f"from every {names[0]!r}, so nothing is left for the microbiome to explain, and no "
                    "feature can be tested. Leave out a covariate that defines the classes.",
                )
            )
