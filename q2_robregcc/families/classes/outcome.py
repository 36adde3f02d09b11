"""One class per sample, and its column of labels: what is merged, and what is refused."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.records.layouts import contrast_column
from q2_robregcc.study.metadata.alignment import Column, sample_data
from q2_robregcc.study.metadata.cells import (
    find_label,
    find_name,
    group_spellings,
    label,
    means_unknown,
    readings,
)
from q2_robregcc.study.metadata.columns import absent, holds_numbers, read_labels
from q2_robregcc.study.metadata.labels import check_levels, refuse_placeholders
from q2_robregcc.study.metadata.limits import check_limit
from q2_robregcc.study.outcome import Outcome, OutcomeReader
from q2_robregcc.study.reading import read_study
from q2_robregcc.study.request import Reading, Request
from q2_robregcc.study.strata import Strata
from q2_robregcc.study.study import Study
from q2_robregcc.study.wording import EXAMPLES, count, listing, quoted

_LACKING = 0.02  # of a sample


@dataclass(frozen=True, eq=False)
class Labels(Outcome):
    """The values are places in ``classes``: the labels in their own type, the reference first."""

    classes: tuple[Any, ...]

    @property
    def names(self) -> list[str]:
        return [label(level) for level in self.classes]

    @property
    def codes(self) -> np.ndarray:
        """In the order in which the classes appear, which neither their names nor the reference change."""
        return pd.factorize(self.values)[0]

    @property
    def strata(self) -> list[np.ndarray]:
        return [self.codes]

    @property
    def forms(self) -> list[np.ndarray]:
        # With more than two classes, a covariate may settle one of them and still leave others to explain.
        return [self.values * 1.0] if len(self.classes) == 2 else []

    @property
    def response(self) -> np.ndarray:
        """An indicator per class."""
        return np.eye(len(self.classes))[self.values]

    @property
    def column_endings(self) -> list[str]:
        """Each class against the reference."""
        reference, *others = self.names
        return [contrast_column("", name, reference) if others[1:] else "" for name in others]

    def intercepts_in(self, strata: Strata) -> np.ndarray:
        """The log odds of each class's share. One that the stratum lacks is all but ruled out."""
        logs = np.log(np.maximum(strata.means(self.response), _LACKING / strata.sizes[:, None]))
        return logs[:, 1:] - logs[:, :1]

    def stretch(self, sizes: np.ndarray) -> np.ndarray:
        """A level that m samples estimate inflates the log odds by about m/(m − 1), and for a pair exactly.

        Undoing that gives the conditional likelihood of pairs, and of larger strata to the second order.
        """
        return sizes / np.maximum(sizes - 1, 1)


def labels_of(study: Study) -> Labels:
    assert isinstance(study.outcome, Labels)
    return study.outcome


LEAST_SAMPLES = 3  # of a class: one held out, and two to learn from
_SMALL = 10  # A class with fewer samples gets a notice.
_MOST_CODES = 10  # A column of numbers with more distinct values holds measurements.


def read_class_study(request: Request, settings: Reading) -> Study:
    """The study, whose reference class is any that ``reference_levels`` names for the outcome."""
    references = {str(name): level for name, level in (settings.reference_levels or {}).items()}
    columns = () if request.y is None else sample_data(request.y, "outcome").columns
    notices: list[Notice] = []
    # A covariate's name may differ from the outcome's by case alone.
    others = [] if request.covariates is None else sample_data(request.covariates, "covariates").columns
    names = [column.name for column in (*columns[:1], *others)]
    references = {find_name(name, names, notices) or name: level for name, level in references.items()}
    reader = LabelReader(references.pop(columns[0].name, None) if columns else None)
    study = read_study(request, replace(settings, reference_levels=references), reader)
    _check_subjects(study)
    return replace(study, notices=(*notices, *study.notices))


def holds_classes(column: pd.Series, references: Mapping[str, Any] | None) -> bool:
    """Whether a column can only be meant as classes. Number codes are, if they are given a reference."""
    return column.name in (references or {}) or not holds_numbers(sample_data(column, "outcome").columns[0])


@dataclass(frozen=True)
class LabelReader(OutcomeReader):
    reference: Any = None
    needs_change = True

    def parse(self, column: Column, sample_ids: Sequence[str]) -> tuple[np.ndarray, list[Notice]]:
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
        remedy = "Merge related classes, or choose another column if this one holds names or measurements."
        check_limit(f"The outcome {column.name!r}", len(group_spellings(labels[present])), "classes", remedy)
        values = column.values[present].tolist()
        # Numbers and truth values keep their type, so that predictions compare equal to the labels.
        for kind, convert in ((bool | np.bool_, bool), (Integral, int), (Real, float)):
            if all(isinstance(value, kind) for value in values):
                labels[present] = [convert(value) for value in values]
                return labels, notices
        return self._read_words(column, labels, notices), notices

    def _read_words(self, column: Column, labels: np.ndarray, notices: list[Notice]) -> np.ndarray:
        """The commonest spelling of each label stands for all, exactly as it was given."""
        groups = group_spellings(labels[~absent(labels)])
        wanted = [] if self.reference is None else [label(self.reference)]
        unknown = [each for each in groups if means_unknown(each[0]) and find_label(each[0], wanted) is None]
        if unknown and len(groups) - len(unknown) >= 2:
            groups = [each for each in groups if each not in unknown]
            notices.append(
                Notice(
                    "read-as-missing",
                    f"The outcome {column.name!r}: read {quoted(text for each in unknown for text in each)} "
                    "as missing. If it is a class, rename it, or name it as the reference "
                    "(--p-reference-levels).",
                )
            )
        notices += [
            Notice(
                "spellings-merged", f"The outcome {column.name!r}: read {quoted(each[1:])} as {each[0]!r}."
            )
            for each in groups
            if each[1:]
        ]
        given: dict[str, str] = {}
        for value, _ in Counter(value for value in column.values if isinstance(value, str)).most_common():
            given.setdefault(label(value), str(value))
        merged = {text: given.get(each[0], each[0]) for each in groups for text in each}
        return np.array([merged.get(text) for text in labels], dtype=object)

    def finish(
        self, parsed: dict[str, np.ndarray], sample_ids: Sequence[str]
    ) -> tuple[Outcome, list[Notice]]:
        ((name, values),) = parsed.items()
        sizes = Counter(values)
        levels = sorted(sizes, key=label if isinstance(values[0], str) else None)
        if len(levels) == 1:
            raise ValueError(
                f"The outcome {name!r} has only one class: {label(levels[0])!r} in all {len(values)} "
                "samples. A classifier needs two or more; choose another column."
            )
        names = [label(level) for level in levels]
        reference = self._find_reference(names, name)
        named = None if self.reference is None else names[reference]
        _check_sizes(sizes, values, name, sample_ids)
        refuse_placeholders(name, [text for text in names if means_unknown(text) and text != named])
        check_levels(name, [label(value) for value in values], named)
        levels.insert(0, levels.pop(reference))
        codes = pd.Index(levels, dtype=object).get_indexer(values).astype(np.int64)
        return Labels(name, codes, tuple(levels)), _small_notices(sizes, name)

    def _find_reference(self, names: list[str], name: str) -> int:
        if self.reference is None:
            return 0
        if (found := find_label(label(self.reference), names)) is not None:
            return found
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


def _small_notices(sizes: Counter, name: str) -> list[Notice]:
    small = [f"{label(level)!r} ({sizes[level]})" for level in sorted(sizes) if sizes[level] < _SMALL]
    if not small:
        return []
    return [
        Notice(
            "small-class",
            f"The outcome {name!r} has fewer than {_SMALL} samples in {listing(small)}. So small a class is "
            "learnt poorly, and a mislabelled sample in it can hardly be found.",
        )
    ]


def _check_subjects(study: Study) -> None:
    for code, level in enumerate(labels_of(study).classes):
        if np.unique(study.sampling.units[study.outcome.values == code]).size < 2:
            raise ValueError(
                f"The class {label(level)!r} of {study.outcome.name!r} is too small to hold out: all its "
                f"samples have the same {study.sampling.subject or 'subject'}, so what marks the class "
                "cannot be told from what marks that subject. Merge the class with another, or leave its "
                "cells empty."
            )
