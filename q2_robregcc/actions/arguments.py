"""The arguments of the fits, of `assess` and of the pipelines: one record, and each action's part of it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from inspect import signature
from typing import Any, get_args

import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from q2_types.feature_table import BIOMV210Format

from q2_robregcc.records.checks import Checks


@dataclass(frozen=True)
class Arguments:
    """In the order of `--help`, each with its default and the class that QIIME 2 hands it over as.

    One that an action does not take stays at its default. In a pipeline, the inputs are still artifacts.
    """

    table: BIOMV210Format
    metadata: qiime2.Metadata
    outcome: str | None = None
    time: str | None = None
    event: str | None = None
    event_value: str | None = None
    taxonomy: TSVTaxonomyFormat | None = None
    covariates: list | None = None
    reference_levels: list | None = None
    case: str | None = None
    subject: str | None = None
    cluster: str | None = None
    within: bool = False
    cohort: str | None = None
    baseline: str | None = None
    period: str | None = None
    by: str | None = None
    load: str | None = None
    ignore_columns: list | None = None
    log_outcome: bool = False
    outcome_type: str = "auto"
    rank: str | None = None
    constraint_rank: str | None = None
    subcompositions: qiime2.MetadataColumn | None = None
    min_prevalence: float = 0.1
    pseudocount: float | None = None
    keep_table: bool = False
    shape: str = "linear"
    max_features: int | None = None
    penalty: str = "adaptive"
    mixing: float = 0.95
    refit: str = "calibrated"
    strength: float | None = None
    folds: int = 10
    rule: str = "min"
    outlier_level: float = 0.05
    noise: str = "auto"
    permutations: int = 99
    resamples: int = 50
    outer_folds: int = 5
    checks: Checks | None = None
    keep_flagged: bool = False
    blanks: str | None = None
    skip_checks: bool = False
    show_columns: list | None = None
    random_state: int = 0
    n_jobs: int = 1


def spelt_out(function: Callable[..., Any], names: Collection[str], required: Collection[str]) -> Any:
    """A function of ``Arguments`` as QIIME 2 must see it: with a parameter for each of the ``names``.

    The ``def`` is generated, as a dataclass's ``__init__`` is. Setting ``__signature__`` is not enough, since
    2022.11 would then ask the user for a pipeline's ``ctx``.
    """
    taken = [field for field in fields(Arguments) if field.name in names]
    context = "ctx, " if "ctx" in signature(function).parameters else ""
    listed = ", ".join(field.name for field in taken)
    passed = ", ".join(f"{field.name}={field.name}" for field in taken)
    scope = {"__name__": function.__module__, "run": function, "Arguments": Arguments}
    exec(f"def {function.__name__}({context}{listed}): return run({context}Arguments({passed}))", scope)

    action: Any = scope[function.__name__]
    action.__defaults__ = tuple(each.default for each in taken if each.name not in required)
    if not context:  # 2022.11 refuses annotations on a pipeline.
        # The framework takes neither `X | None` nor `tuple[X, Y]`, but the classes themselves.
        action.__annotations__ = {each.name: (get_args(each.type) or [each.type])[0] for each in taken}
        outputs = function.__annotations__["return"]
        action.__annotations__["return"] = get_args(outputs) or outputs
    return action
