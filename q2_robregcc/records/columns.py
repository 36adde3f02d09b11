"""What storage must know of a family's results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

TEXT, FLOAT, INTEGER, BOOLEAN = "text", "float", "integer", "boolean"

Columns = Mapping[str, str]  # name → one of the four types


def floats(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, FLOAT)


@dataclass(frozen=True)
class Layout:
    """The columns that every result of a family has. Any others are stored too, with their own types.

    added_settings
        For each setting that older results lack, the value that describes what was done for them.
    outcome_columns
        Those of the samples that hold the outcome.
    coefficient_columns
        Those of a model's features that go into the ``coefficients`` output, where the model has them.
    accuracy
        An assessment's main measure, to complete “Held-out …”.
    side
        Where a taxon is more abundant, from the model, the comparison, and whether its effect is positive.
    """

    model_features: Columns
    model_samples: Columns
    assessment_samples: Columns
    added_settings: Mapping[str, Any]
    coefficient_columns: tuple[str, ...]
    accuracy: Callable[[Any], str]
    side: Callable[[Any, str, bool], str]
    outcome_columns: tuple[str, ...] = ("observed",)


# What the features of every family's model have.
FEATURES = {"label": TEXT, "lineage": TEXT, "group": TEXT, "modelled": BOOLEAN, "coefficient": FLOAT}

# Each feature on its own, and with the others held fixed. Earlier releases stored none, or only the second.
MARGINAL = tuple(f"marginal_{name}" for name in ("effect", "lower", "upper", "p_value", "q_value"))
TESTS = ("debiased", "lower", "upper", "p_value", "q_value")


# What every cross-validated fit did before it had these.
TUNED_SETTINGS = {"max_features": None, "within": False, "shape": "linear"}


ABUNDANCES = "abundances"  # among a model's tables: the leading taxa × the samples, as shares of each sample


COHORT = "cohort"  # among the details, and among a model's tables each one's effects: the column of cohorts


SUBJECTS = "subjects"  # among a model's tables, if it compares within them: each sample's
