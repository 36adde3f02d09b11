"""A saved model's score on new samples."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.records.performance import ClassArea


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
    units
        A code per sample, which those of one subject share.
    notices
        What was left out, and why.
    subjects, left_out
        How many subjects were scored, and how many samples of the table were not.
    of_training_subjects
        How many of those left out were new samples of a training subject. None if that could not be told.
    class_names, counts, by_class, cut_off
        For classes: their names with the case second, the samples of each, each one's AUC, and any cut-off
        that was given.
    events, median_follow_up
        For times to an event. A subject's repeated event counts once.
    """

    measures: pd.DataFrame
    samples: pd.DataFrame
    units: np.ndarray
    notices: tuple[Notice, ...] = ()
    subjects: int = 0
    left_out: int = 0
    of_training_subjects: int | None = None
    class_names: tuple[str, ...] = ()
    counts: dict[str, int] = field(default_factory=dict)
    by_class: tuple[ClassArea, ...] = ()
    cut_off: float | None = None
    events: int | None = None
    median_follow_up: float | None = None
