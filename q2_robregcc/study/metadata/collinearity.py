"""Covariates whose effects no fit could tell apart."""

from __future__ import annotations

from collections.abc import Sequence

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
    basis, triangle = np.linalg.qr(columns)
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < _TOLERANCE)
    if dependent.size:
        last = dependent[0]
        involved = [*_explaining(columns[:, :last], columns[:, last], sources), sources[last]]
        raise ValueError(
            f"The covariates {quoted(dict.fromkeys(involved))} are collinear: {sources[last]!r} follows, "
            "wholly or for one level, from the others, so their effects cannot be told apart. Leave one out."
        )
    for outcome in outcomes:
        target = _standardise(outcome)
        if np.linalg.norm(target - basis @ (basis.T @ target)) < _TOLERANCE:
            raise ValueError(
                f"The outcome {outcome_name!r} follows exactly from the covariates "
                f"({quoted(_explaining(columns, target, sources))}), which leaves the taxa nothing to "
                "explain. Leave out the covariate that repeats the outcome."
            )


def _standardise(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    centred /= np.abs(centred).max(axis=0)
    return centred / np.linalg.norm(centred, axis=0)


def _explaining(columns: np.ndarray, target: np.ndarray, sources: Sequence[str]) -> list[str]:
    weights = np.linalg.lstsq(columns, target, rcond=None)[0]
    return list(dict.fromkeys(sources[place] for place in np.flatnonzero(np.abs(weights) > 100 * _TOLERANCE)))
