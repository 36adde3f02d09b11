"""How well a procedure predicted held-out samples, in the measures of its family."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from q2_robregcc.stats.measures import Estimate, for_whole_fit


@dataclass(frozen=True)
class Compared:
    """One measure of the procedure, of the baseline, and of the same procedure trusting every sample."""

    own: Estimate
    baseline: Estimate
    nonrobust: Estimate

    def for_whole_fits(self) -> "Compared":
        """With the intervals of the fits to all samples. The baseline learns too little to need it."""
        return Compared(for_whole_fit(self.own), self.baseline, for_whole_fit(self.nonrobust))


@dataclass(frozen=True)
class PairOrder:
    """The ``share`` of the ``pairs`` of one subject's samples that are put in the right order.

    ``baseline`` is the share that the covariates achieve, if there are any.
    """

    share: Estimate
    pairs: int
    baseline: float | None = None


@dataclass(frozen=True)
class ClassArea:
    """How well one class is told from the rest."""

    name: str
    auc: Estimate
    average_precision: float | None = None


@dataclass(frozen=True)
class CohortScore:
    """A held-out cohort's gain, AUC or concordance. For a number it has the mean absolute errors too."""

    name: str
    samples: int
    score: Estimate
    error: float | None = None
    baseline_error: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Performance:
    """A family's part of an ``Assessment``, which describes the fields."""

    error: float
    baseline_error: float
    nonrobust_error: float
    robust_r2: float
    baseline_robust_r2: float
    nonrobust_robust_r2: float
    rcv_statistic: float = math.nan
    nonrobust_rcv_statistic: float = math.nan
    class_names: tuple[str, ...] = ()
    auc: Compared | None = None
    accuracy: Compared | None = None
    balanced_accuracy: Compared | None = None
    by_class: tuple[ClassArea, ...] = ()
    concordance: Compared | None = None
    ordered: PairOrder | None = None
    cohorts: tuple[CohortScore, ...] = ()

    @staticmethod
    def of_errors(errors: Sequence[float], guessed: float) -> "Performance":
        """From the Brier scores in the order of ``Compared``, and that of knowing nothing."""
        own, baseline, nonrobust = (max(each, 1e-300) for each in errors)
        guessed = max(guessed, 1e-300)
        return Performance(
            error=own,
            baseline_error=baseline,
            nonrobust_error=nonrobust,
            robust_r2=1 - own / guessed,
            baseline_robust_r2=1 - baseline / guessed,
            nonrobust_robust_r2=1 - nonrobust / guessed,
        )

    @property
    def ranking(self) -> Compared:
        """The AUC of classes, or the concordance of times to an event."""
        measure = self.auc or self.concordance
        if measure is None:
            raise ValueError("A numeric outcome has no AUC or concordance. Its measure is the error.")
        return measure
