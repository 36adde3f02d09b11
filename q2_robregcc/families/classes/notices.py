"""What a user must be told about a fit to classes, with or without --verbose."""

from collections.abc import Iterator

import numpy as np

from q2_robregcc.families.classes.comparison import Comparison
from q2_robregcc.families.classes.outcome import labels_of
from q2_robregcc.study import Study
from q2_robregcc.study.wording import quoted

_CROWD, _CROWD_SHARE = 5, 0.1  # flags in one class, and their share of it


def class_notices(study: Study, outliers: np.ndarray) -> Iterator[str]:
    names = labels_of(study).names
    for code, name in enumerate(names):
        flags = outliers[study.outcome.values == code]
        if flags.sum() >= max(_CROWD, _CROWD_SHARE * flags.size):
            yield (
                f"{flags.sum():,} of the {flags.size:,} samples labelled {name!r} are flagged. So many may "
                "be a real subgroup rather than mistakes, and a fit without them then overstates how the "
                "classes differ. Check what they have in common."
            )
        if code and study.covariates.size and Comparison.of(study, outliers, code).separated:
            yield (
                f"The covariates ({quoted(study.covariate_coding.columns)}) alone tell every {name!r} from "
                f"every {names[0]!r}, so nothing is left for the microbiome to explain, and no feature can "
                "be tested. Leave out a covariate that defines the classes."
            )
