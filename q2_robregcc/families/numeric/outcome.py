"""One measurement per sample, and its column: what is refused, and what deserves a hint."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from q2_robregcc.arrays import MAD_TO_SD, median
from q2_robregcc.families.numeric.constants import NUMERIC
from q2_robregcc.families.numeric.scale import untied_samples
from q2_robregcc.families.numeric.settings import NumericSettings
from q2_robregcc.notices import Notice
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.cells import is_censored, is_missing
from q2_robregcc.study.metadata.columns import holds_numbers, read_numbers
from q2_robregcc.study.outcome import Outcome, OutcomeReader
from q2_robregcc.study.reading import read_study
from q2_robregcc.study.request import Request
from q2_robregcc.study.strata import Strata, medians
from q2_robregcc.study.study import Study
from q2_robregcc.study.wording import EXAMPLES, cells, count, quoted


def near_level(values: np.ndarray, strata: np.ndarray, cut: float) -> np.ndarray:
    """Those within ``cut`` robust SDs of their stratum's median, and pairs, where either may be wrong."""
    sizes, distances = np.bincount(strata)[strata], np.abs(values - medians(values, strata))
    if not (apart := distances[distances > 0]).size:
        return np.ones(values.size, bool)
    return (sizes < 3) | (distances <= cut * MAD_TO_SD * median(apart))


@dataclass(frozen=True, eq=False)
class Measurements(Outcome):
    logged: bool = False  # The values are the logs of the user's.

    @property
    def ties(self) -> np.ndarray:
        """A crowd with one value, or either end of the scale, is a detection limit and no subject."""
        codes = self.codes
        sizes = np.bincount(codes)
        crowded = sizes > max(NUMERIC.crowd_share * codes.size, NUMERIC.crowd * float(np.median(sizes)))
        crowded[[0, -1]] = True
        return np.where(crowded[codes], -1 - np.arange(codes.size), codes)

    @property
    def forms(self) -> list[np.ndarray]:
        return [np.exp(self.values), self.values] if self.logged else [self.values]

    @property
    def measured(self) -> np.ndarray:
        return self.values

    @property
    def response(self) -> np.ndarray:
        """With its extremes pulled in."""
        deviations = self.values - np.median(self.values)
        distances = np.abs(deviations)
        reach = NUMERIC.pulled_in * MAD_TO_SD * np.median(distances) or np.quantile(distances, 0.95)
        return np.clip(deviations, -reach, reach)[:, None]

    def intercepts_in(self, strata: Strata) -> np.ndarray:
        return strata.means(self.values)[:, None]

    def typical(self, strata: np.ndarray) -> np.ndarray:
        return near_level(self.values, strata, NUMERIC.gross_in_stratum)

    def gross_loss(self, baseline_losses: np.ndarray) -> float:
        # A heavily tied outcome is predicted exactly by the baseline, which says nothing of the spread.
        untied = untied_samples(self.values)
        others = baseline_losses if untied is None or not untied.any() else baseline_losses[untied]
        return NUMERIC.gross * float(max(median(baseline_losses), median(others)))


_SEVERAL, _SCORE_STEPS = 3, 21
_CLASSIFIERS = "For classes use `qiime robregcc classify` (RobustLogContrastClassifier)."


def read_numeric_study(request: Request, settings: NumericSettings) -> Study:
    return read_study(request, settings, NumberReader(settings.log_outcome))


@dataclass(frozen=True)
class NumberReader(OutcomeReader):
    log_outcome: bool

    def parse(self, column: Column, sample_ids: Sequence[str]) -> tuple[np.ndarray, list[Notice]]:
        if not holds_numbers(column):
            present = [(str(value), sample) for value, sample in zip(column.values, sample_ids, strict=True)]
            present = [(value, sample) for value, sample in present if not is_missing(value, numeric=True)]
            classes = sorted({value for value, _ in present})
            if sum(value[0].isdigit() for value in classes) > 5:
                raise ValueError(
                    f"The outcome {column.name!r} holds text ({cells(present)}). Give plain numbers: no "
                    "units, percent signs, ranges or dates."
                )
            if classes and not all(map(is_censored, classes)):
                raise ValueError(
                    f"The outcome {column.name!r} holds class labels ({quoted(classes, EXAMPLES)}), but "
                    f"this regression needs a numeric outcome. {_CLASSIFIERS}"
                )
        values, notices = read_numbers(column, sample_ids)
        if np.isnan(values).all():
            raise ValueError(
                f"The outcome {column.name!r} is missing (empty or NaN) in every sample of the table. "
                "Choose another column."
            )
        return values, notices

    def finish(
        self, parsed: dict[str, np.ndarray], sample_ids: Sequence[str]
    ) -> tuple[Outcome, list[Notice]]:
        ((name, values),) = parsed.items()
        ordered = np.sort(values)
        if ordered[-1] - ordered[0] <= 1e-14 * abs(ordered[0]):
            raise ValueError(
                f"The outcome {name!r} is constant: {ordered[0]:g} in all {len(values)} samples. There "
                "is nothing to explain; choose another column."
            )
        notices = _tie_notices(ordered, name)
        if not self.log_outcome:
            return Measurements(name, values), notices + _skew_notices(ordered, name)
        if ordered[0] <= 0:
            found = [(f"{values[row]:g}", sample_ids[row]) for row in np.flatnonzero(values <= 0)]
            raise ValueError(
                f"The outcome {name!r} is zero or negative in {count(len(found), 'sample')} "
                f"({cells(found)}), so it has no log. Fit without --p-log-outcome (log_outcome), or "
                "transform the column yourself."
            )
        return Measurements(name, np.log(values), logged=True), notices


def _tie_notices(ordered: np.ndarray, name: str) -> list[Notice]:
    if np.count_nonzero(ordered[1:] != ordered[:-1]) == 1:
        return [
            Notice(
                "two-values",
                f"The outcome {name!r} has only two values ({ordered[0]:g} and {ordered[-1]:g}), so it may "
                "be a class label. It was fitted as a measurement, which makes outliers meaningless. "
                f"{_CLASSIFIERS}",
            )
        ]
    middle = ordered[len(ordered) // 2]
    tied = np.count_nonzero(ordered == middle)
    if 2 * tied > len(ordered):
        return [
            Notice(
                "tied-outcome",
                f"The outcome {name!r} is {middle:g} in {tied} of {len(ordered)} samples. The model expects "
                "a continuous outcome, so read its outliers and p-values with care.",
            )
        ]
    return []


def suits_logs(values: np.ndarray) -> bool:
    """Whether they vary severalfold, as amounts do. A pH does not. A score has few steps or a round top."""
    low, high = np.quantile(values, [0.05, 0.95])
    is_score = np.unique(values).size <= _SCORE_STEPS or values.max() in (10, 100)
    return bool(values.min() >= 0 and high >= _SEVERAL * low and not is_score)


def _skew_notices(ordered: np.ndarray, name: str) -> list[Notice]:
    # Deciles rather than moments: a few outliers are the model's business, and no reason to take logs.
    tenth = len(ordered) // 10
    low, middle, high = ordered[[tenth, len(ordered) // 2, -1 - tenth]]
    if tenth < 2 or not suits_logs(ordered) or not low < middle or high - middle < 2.5 * (middle - low):
        return []
    remedy = "--p-log-outcome (log_outcome=True)"
    if ordered[0] == 0:
        remedy = f"adding a small constant to the column, as it holds zeros, and then {remedy}"
    return [
        Notice(
            "skewed-outcome",
            f"The outcome {name!r} is strongly skewed (10th percentile {low:.4g}, median {middle:.4g}, 90th "
            f"percentile {high:.4g}), so large values may be flagged merely for being large. Consider "
            f"{remedy}.",
            advice={"log_outcome": True} if ordered[0] > 0 else None,
        )
    ]
