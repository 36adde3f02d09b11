"""Whole metadata columns → numbers or labels. Missing values become NaN or None."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.notices import ROUTINE, Notice
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.cells import (
    is_blank,
    is_censored,
    is_missing,
    label,
    may_be_censored,
    readings,
)
from q2_robregcc.study.metadata.codes import without_codes
from q2_robregcc.study.wording import EXAMPLES, cells, count, quoted

_FEWEST_OF_KIND = 3  # samples
_FEWEST_WHOLE = 3  # distinct values, which three decimals would hardly give by chance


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


def read_numbers(
    column: Column, sample_ids: Sequence[str], advice: str = "", known: Sequence[float] = ()
) -> tuple[np.ndarray, list[Notice]]:
    """The column as floats, and notices.

    ``advice`` is added to the error for a cell of text. ``known`` is the column's range in training.
    """
    if column.values.dtype.kind in "iuf":
        numbers, notices = column.values.astype(np.float64), list[Notice]()
    else:
        numbers, notices = _parse(column, sample_ids, advice)
    if np.isinf(numbers).any():
        found = [(column.values[row], sample_ids[row]) for row in np.flatnonzero(np.isinf(numbers))]
        raise ValueError(
            f"Column {column.name!r} holds infinity in {count(len(found), 'sample')} ({cells(found)}). "
            "Give finite numbers, or leave those cells empty."
        )
    numbers, said = without_codes(column.name, numbers, sample_ids, known)
    _check_points(column.name, numbers, sample_ids)
    return numbers, notices + said


def _check_points(name: str, numbers: np.ndarray, sample_ids: Sequence[str]) -> None:
    """Refuse 950, 1.011, 1.135: whole numbers whose points separate thousands.

    Their sign is three decimals on the small values and none on the large, and no gap once they are mended.
    """
    sizes = np.unique(np.abs(numbers[np.isfinite(numbers)]))
    whole, pointed = sizes[sizes % 1 == 0], sizes[sizes % 1 > 0]
    if whole.size < _FEWEST_WHOLE or not pointed.size or not 1000 < 1000 * pointed[0] <= 4 * whole[-1]:
        return
    mended = 1000 * pointed
    three_decimals = (
        np.allclose(mended, np.rint(mended), 2e-7, 0) and np.mean(np.rint(mended) % 10 > 0) >= 0.5
    )
    if three_decimals and 2 * np.count_nonzero(pointed > np.median(whole)) < whole.size / 2:
        rows = np.flatnonzero(numbers % 1 > 0)
        raise ValueError(
            f"Column {name!r} has whole numbers up to {whole[-1]:g}, but three decimals in "
            f"{count(rows.size, 'sample')} "
            f"({cells((f'{numbers[row]:.3f}', sample_ids[row]) for row in rows)}). If the point separates "
            "thousands, remove it. If those are decimals, round them to two."
        )


def _parse(column: Column, sample_ids: Sequence[str], advice: str) -> tuple[np.ndarray, list[Notice]]:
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
            Notice(
                "numbers-converted",
                f"Column {column.name!r}: converted the spelling of {count(len(converted), 'number')}, such "
                f"as {', '.join(converted[:3])}.",
            )
        )
    elif spelled:
        notices.append(
            Notice(
                "numbers-from-text", f"Column {column.name!r} came as text and was read as numbers.", ROUTINE
            )
        )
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


def read_labels(column: Column) -> tuple[np.ndarray, list[Notice]]:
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


def _missing_words(column: Column, missing: np.ndarray) -> list[Notice]:
    words = sorted({value for value in column.values[missing] if not is_blank(value)})
    return (
        [Notice("read-as-missing", f"Column {column.name!r}: read {quoted(words, EXAMPLES)} as missing.")]
        if words
        else []
    )


def gap_notices(
    kinds: np.ndarray, needed: Sequence[tuple[str, np.ndarray]], others: Sequence[Column]
) -> list[Notice]:
    """Name the columns whose gaps take out most of one kind of record, as a stage does the healthy.

    If they leave no two kinds, it is an error. ``others`` are columns that may hold what is missing.
    """
    gaps, present = {name: absent(values) for name, values in needed}, ~absent(kinds)
    lost = np.logical_or.reduce([np.zeros_like(present), *gaps.values()]) & present
    notices, emptied = [], False
    for kind in dict.fromkeys(kinds[lost]):
        own = kinds == kind
        left, rest = np.count_nonzero(own & ~lost), lost[present & ~own]
        if (
            rest.size
            and own.sum() >= _FEWEST_OF_KIND
            and (left < _FEWEST_OF_KIND or lost[own].mean() > max(0.5, 2 * rest.mean()))
        ):
            emptied |= not left
            filling = [
                column.name
                for column in others
                if (filled := ~absent(read_labels(column)[0]))[own & lost].mean() > 0.9
                and filled[~lost].sum() < (~lost).sum() / 2
            ]
            remedy = (
                f"Those samples have {quoted(filling, EXAMPLES)} instead: if it holds what is missing, join "
                "the two in one column."
                if filling
                else "Fill in those cells or, if it is a covariate that only some samples can have, leave it "
                "out."
            )
            notices.append(
                Notice(
                    "lost-to-gaps",
                    f"The gaps in {quoted(name for name in gaps if gaps[name][own].any())} remove "
                    f"{f'{own.sum() - left:,} of the' if left else 'all'} {count(own.sum(), 'sample')} "
                    f"{kind}. " + remedy,
                )
            )
    if emptied and len(set(kinds[present & ~lost])) < 2:
        raise ValueError(" ".join([*notices, "The samples that are left cannot stand for the study."]))
    return notices


def other_columns(frames: Sequence[Any], ids: Sequence[str]) -> list[Column]:
    """The columns of those of the ``frames`` that have these samples' IDs."""
    known = [each.rename(index=str) for each in frames if isinstance(each, pd.DataFrame)]
    columns = {
        str(name): values.to_numpy()
        for frame in known
        if frame.index.is_unique
        for name, values in frame.reindex(list(ids)).items()
    }
    return [Column(name, values) for name, values in columns.items()]
