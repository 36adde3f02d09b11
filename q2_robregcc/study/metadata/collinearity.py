"""Covariates whose effects no fit could tell apart."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from q2_robregcc.study.wording import quoted

# Of a column's spread. Loose enough to catch a copy in other units that was rounded to six digits.
_TOLERANCE = 1e-5


def check_independent(
    covariates: np.ndarray, sources: Sequence[str], outcomes: Sequence[np.ndarray], outcome_name: str
) -> None:
    """Refuse a coded covariate, or a form of the outcome, that the other covariates determine."""
    samples, width = covariates.shape
    if width == 0:
        return
    if width + 3 > samples:
        raise ValueError(
            f"The covariates need {width} coefficients, too many for {samples} samples. Leave some out."
        )
    columns = _standardise(covariates)
    triangle = np.linalg.qr(columns, mode="r")
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < _TOLERANCE)
    if dependent.size:
        last = dependent[0]
        involved = [*_explaining(columns[:, :last], columns[:, last], sources), sources[last]]
        raise ValueError(
            f"The covariates {quoted(dict.fromkeys(involved))} are collinear: {sources[last]!r} follows, "
            "wholly or for one level, from the others, so their effects cannot be told apart. Leave one out."
        )
    for outcome in outcomes:
        if follows_from(outcome, covariates):
            explaining = _explaining(columns, _standardise(outcome), sources)
            raise ValueError(
                f"The outcome {outcome_name!r} follows exactly from the covariates "
                f"({quoted(explaining)}), so their effects cannot be told apart. If the covariate only "
                "repeats the outcome, leave it out. If it is a sequencing run, batch, site or cage, leaving "
                "it out hides the problem: any difference that the microbiome shows may be due to it alone."
            )


def follows_from(outcome: np.ndarray, covariates: np.ndarray) -> bool:
    """Whether the covariates leave only rounding. Beside a huge effect, a tiny share can still be real."""
    covariates = covariates[:, np.ptp(covariates, axis=0) > 0]
    centred, target = covariates - covariates.mean(axis=0), outcome - outcome.mean()
    spreads = centred.std(axis=0)
    slopes = np.linalg.lstsq(centred / spreads, target, rcond=1e-12)[0] / spreads
    left = (target - centred @ slopes).std()
    if left > _TOLERANCE * target.std():
        return False
    passed_on = np.abs(slopes) * [_rounding(column) for column in covariates.T]
    # A covariate whose rounding would leave far more than is left, such as a 0 or 1, was not rounded.
    return bool(left <= 2 * np.linalg.norm([_rounding(outcome), *passed_on[passed_on < 3 * left]]))


def _rounding(values: np.ndarray) -> float:
    """The SD of the error from writing the values with as few decimals, or as few digits, as they have."""
    written = [Decimal(f"{value:.12g}").normalize() for value in values.tolist() if value]
    digits = max(len(number.as_tuple().digits) for number in written)
    last = min(int(number.as_tuple().exponent) for number in written)
    steps = 10.0 ** np.array([max(last, number.adjusted() + 1 - digits) for number in written])
    if (values.astype(np.float32) == values).all():
        steps = np.maximum(steps, np.spacing(np.abs(values[values != 0]).astype(np.float32)))
    return float(np.sqrt(np.mean(steps**2) / 12))


def _standardise(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    centred /= np.abs(centred).max(axis=0)
    return centred / np.linalg.norm(centred, axis=0)


def _explaining(columns: np.ndarray, target: np.ndarray, sources: Sequence[str]) -> list[str]:
    weights = np.linalg.lstsq(columns, target, rcond=None)[0]
    return list(dict.fromkeys(sources[place] for place in np.flatnonzero(np.abs(weights) > 100 * _TOLERANCE)))
