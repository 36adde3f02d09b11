"""The columns of times and events as people type them: what is refused, and what deserves a word."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.families.survival.outcome import Times
from q2_robregcc.families.survival.settings import CONSTANTS
from q2_robregcc.notices import ROUTINE, Notice
from q2_robregcc.stats.survival import headline_time
from q2_robregcc.study import Study, read_study
from q2_robregcc.study.metadata.alignment import Column, SampleData, sample_data
from q2_robregcc.study.metadata.cells import find_name, label, loosely, means_unknown
from q2_robregcc.study.metadata.columns import read_labels, read_numbers
from q2_robregcc.study.outcome import OutcomeReader
from q2_robregcc.study.wording import EXAMPLES, cells, count, quoted

# Words that answer the column's name, and words that say by themselves what happened.
_ANSWERS = dict.fromkeys(("1", "yes", "y", "true", "t"), 1.0) | dict.fromkeys(
    ("0", "no", "n", "false", "f"), 0.0
)
_FATES = dict.fromkeys(("dead", "died", "death", "deceased", "event"), 1.0)
_FATES |= dict.fromkeys(("alive", "living", "survived", "censored"), 0.0)
_OPPOSITE = re.compile(r"censor|(?<![a-z])cens|cnsr|alive|living|surviv(ed|or|al$)|free$", re.IGNORECASE)
_DATE = re.compile(
    r"(\d{1,4}([-/.])(\d{1,2}|[a-z]{3,9})\2\d{1,4}|(19|20)\d\d[01]\d[0-3]\d)([ T].*)?", re.IGNORECASE
)
_SERIAL_DATES = (32_000, 50_000)  # How a spreadsheet numbers the days from 1987 to 2036.
_VALUE = "--p-event-value (event_value)"


def read_survival_study(
    X: Any,
    y: Any,
    covariates: Any = None,
    subjects: Any = None,
    *,
    time: str = "time",
    event: str = "event",
    event_value: Any = None,
    **options: Any,
) -> Study:
    """``options`` are those of ``read_study``."""
    return read_study(X, y, covariates, subjects, reader=TimeReader(time, event, event_value), **options)


@dataclass(frozen=True)
class TimeReader(OutcomeReader):
    time: str
    event: str
    event_value: Any

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> TimeReader:
        """The one that read a model with these settings."""
        return cls(settings["time"], settings["event"], settings["event_value"])

    def columns(self, y: Any) -> SampleData:
        """The time, then the event, under the reader's names."""
        if self.time == self.event:
            raise ValueError(
                f"--p-time (time) and --p-event (event) both name {self.time!r}. It takes two columns: how "
                "long each sample was followed, and whether that ended in the event."
            )
        fields = getattr(getattr(y, "dtype", None), "names", None)
        if not fields and not isinstance(y, pd.DataFrame):
            raise ValueError(
                f"y must be a DataFrame with the columns {self.time!r} and {self.event!r}, or a structured "
                f"array (event, time) as in scikit-survival, not {type(y).__name__}."
            )
        data = sample_data(pd.DataFrame(y), "outcome")
        known = {column.name: column for column in data.columns}
        names = [find_name(name, known, []) for name in (self.time, self.event)]
        if None in names and fields and len(fields) == 2 and y.dtype[0].kind == "b":
            names = list(fields[::-1])
        if None in names:
            raise ValueError(
                f"y needs the columns {self.time!r} and {self.event!r}, but has {quoted(known, EXAMPLES)}. "
                "Rename them, or name them with time= and event=."
            )
        pairs = zip(names, (self.time, self.event), strict=True)
        return replace(data, columns=tuple(replace(known[str(old)], name=new) for old, new in pairs))

    def parse(self, column: Column, sample_ids: Sequence[str]) -> tuple[np.ndarray, list[Notice]]:
        return _read_times(column, sample_ids) if column.name == self.time else self._read_events(column)

    def _read_events(self, column: Column) -> tuple[np.ndarray, list[Notice]]:
        labels, notices = read_labels(column)
        words = {text: loosely(re.sub(r"^\d:(?=\D)", "", text)) for text in sorted(set(labels) - {None})}
        if unknown := [text for text in words if means_unknown(text)]:
            notices.append(
                Notice("read-as-missing", f"Column {column.name!r}: read {quoted(unknown)} as missing.")
            )
        words = {text: word for text, word in words.items() if text not in unknown}
        usual = {text: (_ANSWERS | _FATES).get(word) for text, word in words.items()}
        if self.event_value is None:
            opposite = _OPPOSITE.search(column.name) and not set(words.values()) <= _FATES.keys()
            if opposite or None in usual.values():
                doubt = (
                    "its name leaves open which is the event" if opposite else "the event cannot be guessed"
                )
                raise ValueError(
                    f"The event column {column.name!r} holds {quoted(words, EXAMPLES)}, and {doubt}. Name "
                    f"the event with {_VALUE}; all other values then count as censored."
                )
            coded = usual
        else:
            wanted = label(self.event_value)
            same = {
                loosely(wanted),
                *(each for each in _ANSWERS if _ANSWERS[each] == _ANSWERS.get(loosely(wanted))),
            }
            coded = {text: float(text == wanted or word in same) for text, word in words.items()}
            if not any(coded.values()):
                raise ValueError(
                    f"{_VALUE} is {wanted!r}, but {column.name!r} holds {quoted(words, EXAMPLES)}."
                )
        events, rest = ([text for text in coded if coded[text] == value] for value in (1, 0))
        notice = f"Column {column.name!r}: {quoted(events)} is the event" + (
            f", and {quoted(rest, EXAMPLES)} counts as censored." if rest else "."
        )
        if self.event_value is None or all(usual[text] == 0 for text in rest):
            notices.append(Notice("event-coding", notice, ROUTINE))
        else:
            notices.append(
                Notice(
                    "competing-events",
                    f"{notice} Where that is another cause, the hazards are cause-specific, and survival "
                    "curves overstate how many will have the event.",
                )
            )
        return np.array([coded.get(text, np.nan) for text in labels], float), notices

    def finish(self, parsed: dict[str, np.ndarray], sample_ids: Sequence[str]) -> tuple[Times, list[Notice]]:
        times, events, notices = parsed[self.time], parsed[self.event], []
        if np.array_equal(times, events) or np.unique(times).size < 2 or set(times) == {0, 1}:
            fault = "equals the event column" if np.array_equal(times, events) else "hardly varies"
            raise ValueError(
                f"The time {self.time!r} {fault}: "
                f"it holds only {quoted(map(label, np.unique(times)))}. It must say how long each sample was "
                "followed. For a yes or no without times, use `qiime robregcc classify`."
            )
        if (seen := int(events.sum())) < CONSTANTS.least_events:
            raise ValueError(
                f"There are too few events: {seen} of the {count(events.size, 'sample')} in {self.event!r}, "
                f"and it takes {CONSTANTS.least_events} or more. If another value means the event, name it "
                f"with {_VALUE}."
            )
        if seen < CONSTANTS.few_events:
            notices.append(
                Notice(
                    "few-events",
                    f"There are only {seen} events. It is their number, not the samples', that limits what a "
                    "model can learn, so expect to find only very strong effects.",
                )
            )
        horizons = np.r_[headline_time(times, events), np.quantile(times[events > 0], CONSTANTS.horizons)]
        values = np.column_stack([times, events])
        name = "time to event" + ("" if self.event.lower() == "event" else f" ({self.event})")
        return Times(name, values, (self.time, self.event), horizons), notices


def _read_times(column: Column, sample_ids: Sequence[str]) -> tuple[np.ndarray, list[Notice]]:
    def found(rows: np.ndarray) -> str:
        pairs = [(label(column.values[row]), sample_ids[row]) for row in np.flatnonzero(rows)]
        return f"{count(len(pairs), 'sample')} ({cells(pairs)})"

    advice = (
        "Give the time from the sample to the event or to the end of follow-up, as a number such as days."
    )
    dates = np.array([bool(_DATE.fullmatch(label(value))) for value in column.values])
    if column.values.dtype.kind in "mM" or dates.mean() > (0.5 if column.values.dtype.kind in "iuf" else 0):
        what = f"dates in {found(dates)}" if dates.any() else "dates or durations"
        raise ValueError(f"The time {column.name!r} holds {what}. {advice}")
    times, notices = read_numbers(column, sample_ids, advice)
    if (times < 0).any():
        raise ValueError(
            f"The time {column.name!r} is negative in {found(times < 0)}. Remove the samples that were "
            "taken after the event, and leave a time that is not known empty."
        )
    if (times == 0).any():
        notices.append(
            Notice(
                "zero-times",
                f"The time {column.name!r} is zero in {found(times == 0)}. They were kept, as the earliest. "
                "If the event came before the sample was taken, or 0 stands for unknown, remove them.",
            )
        )
    if not ((times < _SERIAL_DATES[0]) | (times > _SERIAL_DATES[1])).any():
        notices.append(
            Notice(
                "dates-as-times",
                f"The time {column.name!r} looks like a spreadsheet's numbers for dates. {advice}",
            )
        )
    return times, notices
