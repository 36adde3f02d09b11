"""The paper's simulated studies, with their truth."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_COEFFICIENTS = (1, -0.8, 0.4, 0, 0, -0.6, 0, 0, 0, 0, -1.5, 0, 1.2, 0, 0, 0.3)
_INTERCEPT = 0.5
_GROUP_SIZES = (10, 6, 4, 3)
_CORRELATION = 0.5
_SIGNAL_TO_NOISE = 3


@dataclass(frozen=True, eq=False)
class Simulation:
    """A study and what it was made from.

    Attributes
    ----------
    table
        Samples × features, positive.
    lineages
        By feature. The orders are the four subcompositions; the other features have no order.
    subcompositions
        A label per feature; None where the paper leaves it unconstrained.
    truth
        By sample: ``outcome``, ``true_mean``, ``true_shift``, ``true_outlier`` and ``true_leverage``.
    """

    table: pd.DataFrame
    lineages: pd.Series
    subcompositions: list[str | None]
    truth: pd.DataFrame
    coefficients: pd.Series
    intercept: float


def simulate_study(
    samples: int = 200,
    features: int = 100,
    outliers: int = 10,
    shift: float = 8.0,
    leveraged: bool = False,
    random_state: int = 0,
) -> Simulation:
    """Log-normal abundances, of which seven explain the outcome.

    Parameters
    ----------
    samples, features : int
    outliers : int
        How many of the first samples get a wrong outcome.
    shift : float
        They are shifted by ``shift`` to ``shift + 1`` noise SDs.
    leveraged : bool
        Give half of the outliers an extreme composition too.
    random_state : int

    Returns
    -------
    Simulation
    """
    if features < sum(_GROUP_SIZES):
        raise ValueError(f"The simulation needs at least {sum(_GROUP_SIZES)} features, not {features}.")
    if not 0 <= outliers <= samples or samples < 1:
        raise ValueError(f"Cannot plant {outliers} outliers in {samples} samples.")
    random = np.random.default_rng(random_state)
    logs = random.standard_normal((samples, features))
    for j in range(1, features):  # Correlation 0.5^|i − j|, without the p × p matrix.
        logs[:, j] = _CORRELATION * logs[:, j - 1] + np.sqrt(1 - _CORRELATION**2) * logs[:, j]
    logs[:, :5] += np.log(features / 2)
    table = np.exp(logs)
    extreme = outliers // 2 if leveraged else 0
    table[:extreme] = _extreme_rows(table, extreme)

    coefficients = np.r_[_COEFFICIENTS, np.zeros(features - len(_COEFFICIENTS))]
    mean = _INTERCEPT + np.log(table / table.sum(axis=1, keepdims=True)) @ coefficients
    noise = np.linalg.norm(mean) / (_SIGNAL_TO_NOISE * np.sqrt(samples))
    shifts = np.zeros(samples)
    shifts[:outliers] = np.sign(mean[:outliers]) * noise * np.linspace(shift + 1, shift, outliers)

    sample_ids, feature_ids = _names("sample", samples), _names("feature", features)
    truth = {
        "outcome": mean + shifts + noise * random.standard_normal(samples),
        "true_mean": mean,
        "true_shift": shifts,
        "true_outlier": np.where(shifts != 0, "yes", "no"),
        "true_leverage": np.where(np.arange(samples) < extreme, "yes", "no"),
    }
    groups: list[str | None] = [f"Order{g}" for g, size in enumerate(_GROUP_SIZES, 1) for _ in range(size)]
    groups += [None] * (features - len(groups))
    lineages = [
        f"k__Bacteria; p__Simulated; c__Simulated; o__{group or ''}; f__; g__Genus{j}"
        for j, group in enumerate(groups, 1)
    ]
    return Simulation(
        pd.DataFrame(table, sample_ids, feature_ids),
        pd.Series(lineages, feature_ids),
        groups,
        pd.DataFrame(truth, sample_ids),
        pd.Series(coefficients, feature_ids),
        _INTERCEPT,
    )


def _extreme_rows(table: np.ndarray, count: int) -> np.ndarray:
    """Each column's smallest values, but for each group's first column, which gets its largest plus 4."""
    ordered = np.sort(table, axis=0)
    rows, firsts = ordered[:count].copy(), np.cumsum((0, *_GROUP_SIZES[:-1]))
    rows[:, firsts] = ordered[::-1][:count, firsts] + 4
    return rows


def _names(kind: str, count: int) -> list[str]:
    return [f"{kind}{number:0{len(str(count))}}" for number in range(1, count + 1)]
