"""Whole metadata columns → numbers or labels. Missing values become NaN or None."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.cells import (
    is_blank,
    is_censored,
    is_missing,
    label,
    may_be_censored,
    readings,
)
from q2_robregcc.study.metadata.codes import missing_code_notices
from q2_robregcc.study.wording import EXAMPLES, Routine, cells, count, quoted


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def holds_numbers(column: Column) -> bool:
    """Whether the column is meant as measurements, even if some cells cannot be read."""
    kind = column.values.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported: column {column.name!r} must hold real numbers.")
    if kind in "mM":
        raise ValueError(f"Column {column.name!r} holds dates or times. Convert them to days or years.")
    if kind in "iufb":
        return kind != "b"
    present = [value for value in column.values if not is_missing(value, numeric=True)]
    numbers = [
        value for value in present if _is_number(value) or (isinstance(value, str) and readings(value))
    ]
    if not numbers:
        return all(is_missing(value) for value in column.values)
    limits = sum(isinstance(value, str) and is_censored(value) for value in present)
    return 2 * (len(numbers) + limits) >= len(present) or len(set(numbers)) > 5


def read_numbers(column: Column, sample_ids: Sequence[str], advice: str = "") -> tuple[np.ndarray, list[str]]:
    """The column as floats, and notices. ``advice`` is added to the error for a cell of text."""
    if column.values.dtype.kind in "iuf":
        numbers, notices = column.values.astype(np.float64), list[str]()
    else:
        numbers, notices = _parse(column, sample_ids, advice)
    if np.isinf(numbers).any():
        found = [(column.values[row], sample_ids[row]) for row in np.flatnonzero(np.isinf(numbers))]
        raise ValueError(
            f"Column {column.name!r} holds infinity in {count(len(found), 'sample')} ({cells(found)}). "
            "Give finite numbers, or leave those cells empty."
        )
    return numbers, notices + missing_code_notices(column.name, numbers, sample_ids)


def _parse(column: Column, sample_ids: Sequence[str], advice: str) -> tuple[np.ndarray, list[str]]:
    numbers = np.full(len(column.values), np.nan)
    spelled: dict[int, dict[str, float]] = {}
    unreadable = []
    for row, value in enumerate(column.values):
        if is_missing(value, numeric=True):
            continue
        if _is_number(value):
            numbers[row] = value
        elif isinstance(value, str) and (options := readings(value)):
            spelled[row] = options
        else:
            unreadable.append((value, sample_ids[row]))
    if unreadable:
        raise _text_error(column.name, unreadable, advice)

    decimals = _decimal_marks([(column.values[row], options) for row, options in spelled.items()])
    ambiguous, converted = [], []
    for row, options in spelled.items():
        text = column.values[row]
        if len(set(options.values())) == 1:
            numbers[row] = next(iter(options.values()))
        elif decimal := decimals["," if "," in text else "."]:
            numbers[row] = options[decimal]
        else:
            ambiguous.append((text, sample_ids[row]))
        if _plain_number(text) != numbers[row]:
            converted.append(f"{text!r} as {numbers[row]:.15g}")
    if ambiguous:
        raise ValueError(
            f"Column {column.name!r} is ambiguous in {count(len(ambiguous), 'sample')} ({cells(ambiguous)}): "
            "the mark could be a decimal mark or a thousands separator, and the other cells don't settle it. "
            "Write the column with a decimal point and no thousands separator."
        )
    notices = _missing_words(column, np.isnan(numbers))
    if converted:
        notices.append(
            f"Column {column.name!r}: converted the spelling of {count(len(converted), 'number')}, such as "
            f"{', '.join(converted[:3])}."
        )
    elif spelled:
        notices.append(Routine(f"Column {column.name!r} came as text and was read as numbers."))
    return numbers, notices


def _text_error(name: str, unreadable: Sequence[tuple[Any, str]], advice: str) -> ValueError:
    remedy = "Give numbers, or leave those cells empty."
    limit = (
        "A value beyond a limit of detection has no single number, and which one stands in for it changes "
        "the result, so that choice is yours: half the limit is usual below it. Don't empty such cells, "
        "since that drops the samples at one end of the range."
    )
    if any(is_censored(str(value)) for value, _ in unreadable):
        remedy = f"Give numbers. {limit}"
    elif any(may_be_censored(str(value)) for value, _ in unreadable):
        remedy += f" But if it means 'not detected', give a number. {limit}"
    return ValueError(
        f"Column {name!r} holds text in {count(len(unreadable), 'sample')} ({cells(unreadable)}). "
        f"{remedy} {advice}".rstrip()
    )


def _plain_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _decimal_marks(spelled: list[tuple[str, dict[str, float]]]) -> dict[str, str | None]:
    """Which decimal mark to assume for a cell like '1,234' (key ',') or '1.234' (key '.'); None if unsure.

    '1,5' elsewhere shows what a comma means. It does not show that a point separates thousands, since
    columns typed by several people mix both decimal marks.
    """
    clear = [(text, next(iter(options))) for text, options in spelled if len(options) == 1]
    used = {decimal for _, decimal in clear}
    separates = {mark for text, decimal in clear for mark in ".," if mark != decimal and mark in text}
    comma = "," if used == {","} else "." if used == {"."} and "," in separates else None
    point = "." if "," not in used else "," if used == {","} and "." in separates else None
    if point is None and "." in used and "." not in separates:
        point = "."
    return {",": comma, ".": point}


def read_labels(column: Column) -> tuple[np.ndarray, list[str]]:
    """The column as an object array of text, and notices."""
    values = column.values.tolist()
    known = {value: None if is_missing(value) else label(value) for value in set(values)}
    labels = np.array([known.get(value) for value in values], dtype=object)
    return labels, _missing_words(column, absent(labels))


def absent(values: np.ndarray) -> np.ndarray:
    """Where the result of ``read_numbers`` or ``read_labels`` has no value."""
    if values.dtype == object:
        return np.array([value is None for value in values], dtype=bool)
    return np.isnan(values)


def _missing_words(column: Column, missing: np.ndarray) -> list[str]:
    words = sorted({value for value in column.values[missing] if not is_blank(value)})
    return [f"Column {column.name!r}: read {quoted(words, EXAMPLES)} as missing."] if words else []
