"""Which of two classes is the case, and the records as they would be had the other been the reference.

Pages and messages are written from such a view. What is stored keeps its reference, and so its signs.
"""

import re
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

from q2_robregcc.notices import ROUTINE, Notice
from q2_robregcc.records.comparisons import case_first
from q2_robregcc.records.layouts import class_names, class_shares, probability_column
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.model_parts import Classes
from q2_robregcc.records.performance import ClassArea
from q2_robregcc.study.metadata.cells import find_label, find_name, label, name_words, spelling
from q2_robregcc.study.wording import quoted

# On a label's words: it names health or the arm of a study that is left alone, or the better of two fates.
_CONTROL = r"controls?|ctrl|ctr|ctl|hc|healthy|normal|placebo|sham|vehicle|wt|wild ?type"
_SPARED = r"benign|alive|living|surviv(ors?|ed|ing|al)"
_BEFORE = ("con", "h", "pre", "before", "baseline", "well")
_DENIAL = re.compile(
    r"\b(no|not|never|without|false|neg|absent|free|asymptomatic)\b|negative|^(non|un\w+ed\b|n\b)"
)
_MINUS = re.compile(r"(?<![/-])-(ve|\))?$")  # 'HIV-', but not the knockout '-/-'
_SIGNED = re.compile(r"coefficient|debiased|median|value|(\w+_)?effect")
_ENDS = {"lower": "upper", "upper": "lower", "low": "high", "high": "low"}


def _like_control(name: str, other: str) -> int:
    """How much the label reads as a control beside the ``other``: from −1, if it denies being one, to 4."""
    words = " ".join(name_words(name))
    if re.fullmatch(rf"(no|not|non|un) ?({_CONTROL}|{_SPARED})", words):
        return -1
    control = re.search(rf"\b({_CONTROL})\b", words) or words in _BEFORE or name.endswith("+/+")
    denies = _DENIAL.search(words) or _MINUS.search(name) or spelling(name) == spelling(f"un{other}")
    spared = re.search(rf"\b({_SPARED})\b", words)
    return 2 * bool(control) + bool(denies or name == "0") + bool(spared)


def case_of(names: list[str], case: Any = None) -> int:
    """Its place among two classes: the one named, or that reads less as a control, or else the second."""
    if case is None:
        first, second = names
        return 0 if _like_control(second, first) > _like_control(first, second) else 1
    if (found := find_label(label(case), names)) is None:
        raise ValueError(f"--p-case (case) is {label(case)!r}, but the classes are {quoted(names)}.")
    return found


def classes_of(model: Model) -> Classes:
    """The classes of a model that must be a classifier's."""
    if model.classes is None:
        raise ValueError(f"The model is of {model.outcome!r}, which does not hold classes.")
    return model.classes


def call_shares(model: Any) -> np.ndarray:
    """A sample is called as the class whose probability is highest in proportion to these."""
    cut_off = model.classes.cut_off
    if cut_off is not None:
        return np.array([1 - cut_off, cut_off])
    return class_shares(model.training.counts, class_names(model))


def of_case(
    model: Model, assessment: Assessment | None = None, case: Any = None, cut_off: float | None = None
) -> tuple[Model, Assessment | None]:
    """With the case as the second class, called from a probability of ``cut_off``."""
    names = model.class_names
    if len(names) != 2:
        if case is not None or cut_off is not None:
            raise ValueError(
                f"--p-case (case) and --p-cut-off (cut_off) are for two classes, but {model.outcome!r} has "
                + (
                    f"{len(names)}. Each is told against the one in --p-reference-levels."
                    if names
                    else "none."
                )
            )
        return model, assessment
    if cut_off is not None and not (isinstance(cut_off, Real) and 0 < cut_off < 1):
        raise ValueError(f"--p-cut-off (cut_off) must be a probability between 0 and 1, not {cut_off!r}.")
    if is_case(model, *names) if case is None else case_of(list(names), case) == 0:
        model, assessment = _turned(model), assessment and _turned_assessment(assessment)
    return replace(model, classes=replace(classes_of(model), cut_off=cut_off)), assessment


def is_case(model: Model, earlier: str, later: str) -> bool:
    """Whether, of two of the model's classes, the ``earlier`` is by default the one to speak of."""
    if earlier == model.class_names[0] and _has_named_reference(model):
        return False
    return case_of([earlier, later]) == 0


def _has_named_reference(model: Model) -> bool:
    """Whether the user chose the reference class, which is then never the case."""
    named = set(model.settings.get("reference_levels") or ()) - set(model.covariate_coding.columns)
    return find_name(model.outcome, named, []) is not None


def _negated(table: pd.DataFrame) -> pd.DataFrame:
    """Each effect changes its sign, and an interval's ends change places too."""
    columns = {}
    for name in table:
        kind = str(name).partition(": ")[0]
        if _SIGNED.fullmatch(kind):
            columns[name] = 0.0 - table[name]
        elif (end := kind.rpartition("_")[2]) in _ENDS:
            columns[name] = 0.0 - table[name.replace(end, _ENDS[end], 1)]
    return table.assign(**columns)


def _turned(model: Model) -> Model:
    case, control = class_names(model)
    stored = classes_of(model)
    classes = Classes(
        names=stored.names[::-1],
        labels=stored.labels[::-1],
        intercepts=(0.0 - stored.intercepts[0],),
        covariate_coefficients=(tuple(0.0 - each for each in stored.covariate_coefficients[0]),),
    )
    said = Notice(
        "reference-class",
        f"This page speaks of {case!r} against {control!r}; --p-case (case) can name the other. The stored "
        f"coefficients are log odds of {control!r} against {case!r}, so they have the opposite sign.",
        ROUTINE,
    )
    signed = [name for name in ("covariates", "curves") if name in model.tables]
    return replace(
        model,
        intercept=-model.intercept,
        covariate_coefficients={name: 0.0 - value for name, value in model.covariate_coefficients.items()},
        features=_negated(model.features),
        comparisons=case_first(model.comparisons, case, control),
        path=replace(model.path, coefficients=_negated(model.path.coefficients)),
        tables=model.tables | {name: _negated(model.tables[name]) for name in signed},
        classes=classes,
        notices=(*(each for each in model.notices if each.kind != said.kind), said),
    )


def _turned_assessment(assessment: Assessment) -> Assessment:
    case, control = class_names(assessment)
    samples = assessment.samples[assessment.samples["fold"].notna()]
    precision = average_precision_score(samples["observed"] == case, samples[probability_column(case)])
    signs = ["positive_frequency", "negative_frequency"]
    return replace(
        assessment,
        features=_negated(assessment.features).rename(columns=dict(zip(signs, signs[::-1], strict=True))),
        class_names=(control, case),
        by_class=(ClassArea(case, assessment.by_class[0].auc, float(precision)),),
        notices=tuple(each for each in assessment.notices if each.kind != "reference-class"),
    )
