"""The columns and settings of each family's stored results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.study.prediction.predictor import Curves

TEXT, FLOAT, INTEGER, BOOLEAN = "text", "float", "integer", "boolean"

Columns = Mapping[str, str]  # name → one of the four types


def floats(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, FLOAT)


@dataclass(frozen=True)
class Layout:
    """The columns that every result of a family has. Any others are stored too, with their own types.

    outcome_columns
        Those of the samples that hold the outcome.
    """

    model_features: Columns
    model_samples: Columns
    assessment_samples: Columns
    outcome_columns: tuple[str, ...] = ("observed",)


# What the features of every family's model have.
FEATURES = {"label": TEXT, "lineage": TEXT, "group": TEXT, "modelled": BOOLEAN, "coefficient": FLOAT}

# Each feature on its own, and with the others held fixed.
MARGINAL = tuple(f"marginal_{name}" for name in ("effect", "lower", "upper", "p_value", "q_value"))
TESTS = ("debiased", "lower", "upper", "p_value", "q_value")

# The two parts of the first; 1 if it is of the share itself, and not against the typical taxon;
# and the cohorts' meta-analysis. Each cohort's own columns are named like "effect: Austria".
PARTS = tuple(f"{part}_{name}" for part in ("presence", "abundance") for name in ("effect", "lower", "upper"))
OF_SHARES = "of_shares"
POOLED = ("pooled_effect", "pooled_lower", "pooled_upper", "i_squared", "heterogeneity_p_value")
_OWN = (*MARGINAL, *PARTS, OF_SHARES, "prevalence", "effect", "standard_error", *POOLED)

# The `coefficients` output has those of these columns that the model's features have.
COEFFICIENTS = ("coefficient", "penalized", *TESTS, *_OWN)

ABUNDANCES = "abundances"  # among a model's tables: the leading taxa × the samples, as shares of each sample
CHANGES = "changes"  # likewise, as the change in the log share from the subject's baseline


def against(baseline: float, show: Callable[[float], str] = "{:.2f}".format) -> str:
    """What the covariates alone achieve, to follow a measure of ranking."""
    if baseline > 0.5:
        return f", against {show(baseline)} for the covariates alone"
    return f", where guessing gives {show(0.5)} and the covariates alone do no better"


def ranking_text(value: float) -> str:
    """An AUC or a concordance, which is not rounded up to a perfect one."""
    return f"{value:.3f}" if 0.995 <= value < 1 else f"{value:.2f}"


_NUMERIC = Layout(
    model_features={**FEATURES, "penalized": FLOAT},
    model_samples={
        **floats("observed", "fitted", "residual", "mean_shift"),
        "outlier": BOOLEAN,
        **floats("p_value", "standardized"),
        "high_leverage": BOOLEAN,
        "possible_swap": TEXT,
        "balance": FLOAT,
    },
    assessment_samples=floats("observed", "prediction", "baseline", "nonrobust", "fold", "outlier_frequency"),
)

# The `residuals` output is the model's samples, less the columns that serve only the plots.
PLOTTED_ONLY = ("standardized", "balance", "expected")
RESIDUALS = {name: kind for name, kind in _NUMERIC.model_samples.items() if name not in PLOTTED_ONLY}


# The `labels` output. Each class's held-out probability follows.
LABELS = {
    "observed": TEXT,
    "predicted": TEXT,
    "probability": FLOAT,
    "outlier": BOOLEAN,
    "p_value": FLOAT,
    "possible_swap": TEXT,
}


_CLASSES = Layout(
    model_features=FEATURES,
    model_samples={**LABELS, **floats("margin", "weight")},
    assessment_samples={"observed": TEXT, "prediction": TEXT, **floats("fold", "outlier_frequency")},
)


def probability_column(name: str) -> str:
    return f"probability_{name}"


def contrast_column(column: str, name: str, reference: str) -> str:
    """With three or more classes, each class has such columns against the reference."""
    return f"{column}: {name} vs {reference}"


def contrast_table(table: str, place: int) -> str:
    """Numbered rather than named for its class, since it becomes a file's name."""
    return f"{table}-{place + 1}"


def class_names(record: Any) -> list[str]:
    """A model's or an assessment's classes as text, the reference first."""
    return list(record.class_names)


def class_shares(counts: Mapping[str, int], names: list[str]) -> np.ndarray:
    """Each class's share of the samples. Of two, the second is the cut-off, to the three digits shown."""
    exact = np.array([counts[name] for name in names]) / sum(counts.values())
    if names[2:] or (cut_off := float(f"{exact[1]:.3g}")) == 1:
        return exact
    return np.array([1 - cut_off, cut_off])


# The `risks` output.
RISKS = {**floats("time", "event", "risk"), "outlier": BOOLEAN, "p_value": FLOAT}

# Among a model's tables: the cumulative hazard by time at a risk of 0, with the taxa and without them.
HAZARD = "hazard"


_SURVIVAL = Layout(
    model_features=FEATURES,
    model_samples={**RISKS, **floats("expected", "weight")},
    assessment_samples=floats("time", "event", "prediction", "survival", "fold", "outlier_frequency"),
    outcome_columns=("time", "event"),
)


LINEAR, CURVES = SHAPES = ("linear", "curves")


def has_curves(record: Any) -> bool:
    """Of a model or an assessment."""
    return record.settings.get("shape") == CURVES


def curve_table(curves: Curves, feature_ids: Sequence[str], endings: Sequence[str]) -> pd.DataFrame:
    heights = curves.effects.reshape(curves.shares.size, len(endings)).T
    columns = {f"effect{ending}": each for ending, each in zip(endings, heights, strict=True)}
    features = np.array(feature_ids, object)[curves.columns]
    return pd.DataFrame({"feature": features, "share": curves.shares, **columns})


def stored_curves(model: Any, flat: bool = False) -> Curves | None:
    """``flat`` is for a model whose one linear predictor has no axis."""
    if not has_curves(model):
        return None
    table = model.tables[CURVES]
    effects = table.iloc[:, 2:].to_numpy(float)
    columns = model.features.index.get_indexer(table["feature"])
    return Curves(columns, table["share"].to_numpy(float), effects[:, 0] if flat else effects)


LAYOUTS = {"numeric": _NUMERIC, "classes": _CLASSES, "survival": _SURVIVAL}


def layout(name: str) -> Layout:
    """The columns and settings of a family's stored results."""
    if name not in LAYOUTS:
        raise ValueError(
            f"This release knows no outcomes of the kind {name!r}, only {', '.join(map(repr, LAYOUTS))}. "
            "Upgrade q2-robregcc"
        )
    return LAYOUTS[name]
