"""A saved model's score on new samples."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from q2_robregcc.notices import Notice


@dataclass(frozen=True, eq=False)
class Validation:
    """How well a model predicts samples that it was not fitted on.

    Attributes
    ----------
    measures
        A row per measure, such as ``auc``, ``error`` and ``gain``: its ``estimate``, and the ``lower`` and
        ``upper`` ends of its 95% interval.
    samples
        A row per sample that was scored, by ID: ``observed``, ``prediction``, ``outlier`` (bool: it does not
        fit) and ``p_value`` (adjusted for the number of samples), and each class's probability.
    notices
        What was left out, and why.
    """

    measures: pd.DataFrame
    samples: pd.DataFrame
    notices: tuple[Notice, ...]
    details: dict[str, Any] = field(default_factory=dict)
