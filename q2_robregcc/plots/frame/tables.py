"""The tables of a page, by column: each has its values, which sort and download, and their text."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from q2_robregcc.plots.frame import style, wording
from q2_robregcc.plots.frame.family_pages import Column


def text_column(key: str, title: str | None, values: Iterable[object]) -> Column:
    """A column without a title is in the download only."""
    return {"key": key, "title": title, "values": [str(value) for value in values]}


def number_column(
    key: str, title: str | None, values: Iterable[float], show: Callable[[float], str] = wording.number
) -> Column:
    numbers = [float(value) for value in values]
    column = {"key": key, "title": title, "values": style.plain(numbers), "numeric": True}
    return {**column, "shown": [show(value) for value in numbers]} if title else column
