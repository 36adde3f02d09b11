"""The paper's simulated studies, with their truth."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

_COEFFICIENTS = (1, -0.8, 0.4, 0, 0, -0.6, 0, 0, 0, 0, -1.5, 0, 1.2, 0, 0, 0.3)
_INTERCEPT = 0.5
_GROUP_SIZES = (10, 6, 4, 3)
_CORRELATION = 0.5
_ABUNDANT = 5  # So many of the first features make up most of a sample.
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
    coefficients, intercept
        The true model, on log proportions.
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
        The size of the table.
    outliers : int
        How many of the first samples get a wrong outcome.
    shift : float
        They are shifted by ``shift`` to ``shift + 1`` noise SDs.
    leveraged : bool
        Give half of the outliers an extreme composition too.
    random_state : int
        The same seed gives the same study.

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
    logs[:, :_ABUNDANT] += np.log(features / 2)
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


def simulate_classes(
    samples: int = 200,
    features: int = 100,
    outliers: int = 10,
    shift: float = 8.0,
    leveraged: bool = False,
    random_state: int = 0,
    classes: int = 2,
) -> Simulation:
    """The same abundances, in classes of equal size that differ along the same log-contrast.

    Parameters
    ----------
    samples, features : int
        The size of the table.
    outliers : int
        How many of the first samples get the label of the next class.
    shift : float
        The distance between neighbouring classes, in SDs of the log-contrast within a class. The best
        possible AUC of two classes is 0.76 at 1, 0.92 at 2, and 0.998 at 4.
    leveraged : bool
        Give half of the mislabelled samples an extreme composition too.
    random_state : int
        The same seed gives the same study.
    classes : int
        Two are named ``control`` and ``disease``; more are ``class1``, ``class2`` and so on.

    Returns
    -------
    Simulation
        Its coefficients and intercept give the log odds of the second class against the first. Its truth has
        ``outcome``, ``true_class``, ``true_outlier`` and ``true_leverage``.
    """
    if not 2 <= classes <= samples // 3:
        raise ValueError(
            f"Cannot make {classes} classes of {samples} samples: each needs 3, and 2 are the least."
        )
    study = simulate_study(samples, features, outliers, random_state=random_state)
    logs, direction = np.log(study.table.to_numpy()), study.coefficients.to_numpy()
    support, rows = np.flatnonzero(direction), np.arange(samples)
    # Where the classes' means differ by covariance @ direction, that direction is the best classifier.
    pull = _CORRELATION ** np.abs(np.arange(features)[:, None] - support) @ direction[support]
    scale, codes = shift / np.sqrt(direction @ pull), rows % classes
    logs += np.outer(codes, scale * pull)
    extreme = outliers // 2 if leveraged else 0
    logs[:extreme] += np.random.default_rng([random_state, 1]).normal(0, 2, (extreme, features)) * (
        direction == 0
    )

    names = np.array(["control", "disease"] if classes == 2 else _names("class", classes), object)
    truth = {
        "outcome": names[(codes + (rows < outliers)) % classes],
        "true_class": names[codes],
        "true_outlier": np.where(rows < outliers, "yes", "no"),
        "true_leverage": np.where(rows < extreme, "yes", "no"),
    }
    return replace(
        study,
        table=pd.DataFrame(np.exp(logs), study.table.index, study.table.columns),
        truth=pd.DataFrame(truth, study.table.index),
        coefficients=scale * study.coefficients,
        intercept=float(-scale * direction[:_ABUNDANT].sum() * np.log(features / 2) - shift**2 / 2),
    )


def simulate_survival(
    samples: int = 200, features: int = 100, outliers: int = 10, shift: float = 8.0, random_state: int = 0
) -> Simulation:
    """The same abundances, whose log-contrast is the log hazard. The study ends when a quarter are left.

    Parameters
    ----------
    samples, features : int
        The size of the table.
    outliers : int
        How many of the samples at the highest risk are recorded as censored near the study's end.
    shift : float
        Four times the SD of the log hazard.
    random_state : int
        The same seed gives the same study.

    Returns
    -------
    Simulation
        Its truth has ``time``, ``event``, ``true_risk`` and ``true_outlier``.
    """
    study = simulate_study(samples, features, outliers, random_state=random_state)
    random = np.random.default_rng([random_state, 2])
    means = study.truth["true_mean"].to_numpy()
    scale = shift / 4 / means.std()
    risks = scale * (means - means.mean())
    times, lost = 365 * random.exponential(np.exp(-risks)), np.zeros(samples, bool)
    lost[random.choice(np.argsort(-risks)[: max(samples // 5, outliers)], outliers, replace=False)] = True
    end = np.quantile(times, 0.75)
    truth = {
        "time": np.ceil(np.where(lost, end * random.uniform(0.8, 1, samples), np.minimum(times, end))),
        "event": 1.0 * ((times <= end) & ~lost),
        "true_risk": risks,
        "true_outlier": np.where(lost, "yes", "no"),
    }
    return replace(
        study,
        truth=pd.DataFrame(truth, study.table.index),
        coefficients=scale * study.coefficients,
        intercept=float(scale * (study.intercept - means.mean())),
    )


def _extreme_rows(table: np.ndarray, count: int) -> np.ndarray:
    """Each column's smallest values, but for each group's first column, which gets its largest plus 4."""
    ordered = np.sort(table, axis=0)
    rows, firsts = ordered[:count].copy(), np.cumsum((0, *_GROUP_SIZES[:-1]))
    rows[:, firsts] = ordered[::-1][:count, firsts] + 4
    return rows


def _names(kind: str, count: int) -> list[str]:
    return [f"{kind}{number:0{len(str(count))}}" for number in range(1, count + 1)]
