"""The column of labels: what is merged, and what is refused."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.families.classes.outcome import Labels, labels_of
from q2_robregcc.study import Study, read_study
from q2_robregcc.study.metadata.alignment import Column, sample_data
from q2_robregcc.study.metadata.cells import label, loosely, readings
from q2_robregcc.study.metadata.columns import absent, holds_numbers, read_labels
from q2_robregcc.study.outcome import Outcome, OutcomeReader
from q2_robregcc.study.wording import EXAMPLES, count, listing, quoted

LEAST_SAMPLES = 3  # of a class: one held out, and two to learn from
_SMALL = 10  # A class with fewer samples gets a notice.
_MOST_CODES = 10  # A column of numbers with more distinct values holds measurements.


def read_class_study(
    X: Any,
    y: Any,
    covariates: Any = None,
    subjects: Any = None,
    *,
    reference_levels: Mapping[str, Any] | None = None,
    **options: Any,
) -> Study:
    references = {str(name): level for name, level in (reference_levels or {}).items()}
    columns = () if y is None else sample_data(y, "outcome").columns
    reader = LabelReader(references.pop(columns[0].name, None) if columns else None)
    study = read_study(X, y, covariates, subjects, reader=reader, reference_levels=references, **options)
    _check_subjects(study)
    return study


def holds_classes(column: pd.Series, references: Mapping[str, Any] | None) -> bool:
    """Whether a column can only be meant as classes. Number codes are, if they are given a reference."""
    return column.name in (references or {}) or not holds_numbers(sample_data(column, "outcome").columns[0])


@dataclass(frozen=True)
class LabelReader(OutcomeReader):
    reference: Any = None

    def parse(self, column: Column, sample_ids: Sequence[str]) -> tuple[np.ndarray, list[str]]:
        numeric = holds_numbers(column)
        labels, notices = read_labels(column)
        present = ~absent(labels)
        if not present.any():
            raise ValueError(
                f"The outcome {column.name!r} is missing (empty or NaN) in every sample of the table. "
                "Choose another column."
            )
        if numeric:
            _check_codes(column, labels[present], column.categorical or self.reference is not None)
        values = column.values[present].tolist()
        # Numbers and truth values keep their type, so that predictions compare equal to the labels.
        for kind, convert in ((bool | np.bool_, bool), (Integral, int), (Real, float)):
            if all(isinstance(value, kind) for value in values):
                labels[present] = [convert(value) for value in values]
                break
        return labels, notices

    def finish(self, parsed: dict[str, np.ndarray], sample_ids: Sequence[str]) -> tuple[Outcome, list[str]]:
        ((name, values),) = parsed.items()
        notices: list[str] = []
        if isinstance(values[0], str):
            values = _merge_spellings(values, name, notices)
        sizes = Counter(values)
        levels = sorted(sizes)
        if len(levels) == 1:
            raise ValueError(
                " ".join(
                    [
                        f"The outcome {name!r} has only one class: {label(levels[0])!r} in all {len(values)} "
                        "samples. A classifier needs two or more; choose another column.",
                        *notices,
                    ]
                )
            )
        _check_sizes(sizes, values, name, sample_ids)
        levels.insert(0, levels.pop(self._find_reference(levels, name)))
        notices += _small_notices(sizes, name)
        codes = pd.Index(levels, dtype=object).get_indexer(values).astype(np.int64)
        return Labels(name, codes, tuple(levels)), notices

    def _find_reference(self, levels: list[Any], name: str) -> int:
        if self.reference is None:
            return 0
        names = [label(level) for level in levels]
        for same in (str, spelling):
            if found := [k for k, known in enumerate(names) if same(known) == same(label(self.reference))]:
                return found[0]
        raise ValueError(
            f"No sample in the fit has the reference level {label(self.reference)!r} of {name!r}. "
            f"Choose from {quoted(names)}."
        )


def _check_codes(column: Column, labels: np.ndarray, declared: bool) -> None:
    sizes = Counter(labels)
    numbers = [number for text in sizes for number in readings(text).values()]
    if not np.isfinite(numbers).all():
        raise ValueError(
            f"The outcome {column.name!r} holds infinity. Give labels, or leave those cells empty."
        )
    fractions = any(not number.is_integer() for number in numbers)
    if declared or (len(sizes) <= _MOST_CODES and not (fractions and min(sizes.values()) < LEAST_SAMPLES)):
        return
    raise ValueError(
        f"The outcome {column.name!r} holds continuous measurements, not classes: {len(sizes):,} different "
        f"numbers in {len(labels):,} samples ({listing(sizes, EXAMPLES)}). Use `qiime robregcc regress` "
        "(RobustLogContrastCV). If the numbers are codes, name one as the column's reference level "
        "(--p-reference-levels). Unknown label type: continuous."
    )


def spelling(text: str) -> Any:
    """What the spellings of one label share: 'Case' and 'case', or '1' and '1.0'."""
    return readings(text).get(".", loosely(text)) if text.count(".") == 1 or text.isdigit() else loosely(text)


def _merge_spellings(values: np.ndarray, name: str, notices: list[str]) -> np.ndarray:
    """The commonest spelling of each label stands for all."""
    sizes = Counter(values)
    spellings: dict[Any, list[str]] = {}
    for text in sorted(sizes, key=lambda text: (-sizes[text], text)):
        spellings.setdefault(spelling(text), []).append(text)
    if len(spellings) == 1 and max(map(len, sizes)) <= 2 and loosely(values[0]) != "no":
        return values  # Case is all that tells the genotypes 'AA', 'Aa' and 'aa' apart.
    notices += [
        f"The outcome {name!r}: read {quoted(variants[1:])} as {variants[0]!r}."
        for variants in spellings.values()
        if variants[1:]
    ]
    merged = {text: variants[0] for variants in spellings.values() for text in variants}
    return np.array([merged[text] for text in values], dtype=object)


def _check_sizes(sizes: Counter, values: np.ndarray, name: str, sample_ids: Sequence[str]) -> None:
    small = [level for level in sorted(sizes) if sizes[level] < LEAST_SAMPLES]
    if not small:
        return
    if 2 * len(sizes) > len(values) and len(sizes) > _MOST_CODES:
        raise ValueError(
            f"The outcome {name!r} has {len(sizes):,} different labels in {len(values):,} samples "
            f"({quoted(sizes, EXAMPLES)}), so it holds names or measurements rather than classes. Choose "
            "another column; for measurements, give plain numbers to `qiime robregcc regress`."
        )
    named = (
        f"{label(level)!r} has {count(sizes[level], 'sample')}: "
        + listing(sample for sample, value in zip(sample_ids, values, strict=True) if value == level)
        for level in small
    )
    raise ValueError(
        f"The outcome {name!r} has a class too small to hold out ({listing(named, EXAMPLES)}). Each needs at "
        f"least {LEAST_SAMPLES} samples. Correct the label if it is a slip, merge the class with another, or "
        "leave its cells empty."
    )


def _small_notices(sizes: Counter, name: str) -> list[str]:
    small = [f"{label(level)!r} ({sizes[level]})" for level in sorted(sizes) if sizes[level] < _SMALL]
    if not small:
        return []
    return [
        f"The outcome {name!r} has fewer than {_SMALL} samples in {listing(small)}. So small a class is "
        "learnt poorly, and a mislabelled sample in it can hardly be found."
    ]


def _check_subjects(study: Study) -> None:
    for code, level in enumerate(labels_of(study).levels):
        if np.unique(study.sampling.units[study.outcome.values == code]).size < 2:
            raise ValueError(
                f"The class {label(level)!r} of {study.outcome.name!r} is too small to hold out: all its "
                f"samples have the same {study.sampling.subject or 'subject'}, so what marks the class "
                "cannot be told from what marks that subject. Merge the class with another, or leave its "
                "cells empty."
            )
