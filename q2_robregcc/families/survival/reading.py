"""The columns of times and events as people type them: what is refused, and what deserves a word."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.families.survival.events import VALUE_FLAG, read_events
from q2_robregcc.families.survival.outcome import CENSORED, EVENT, Times, check_events, times_of
from q2_robregcc.families.survival.settings import CONSTANTS, SurvivalSettings
from q2_robregcc.notices import Notice
from q2_robregcc.stats.survival import headline_time
from q2_robregcc.study.metadata.alignment import Column, SampleData, sample_data
from q2_robregcc.study.metadata.cells import find_name, label
from q2_robregcc.study.metadata.columns import other_columns, read_numbers
from q2_robregcc.study.outcome import OutcomeReader
from q2_robregcc.study.reading import read_study
from q2_robregcc.study.request import Request
from q2_robregcc.study.study import Study
from q2_robregcc.study.table.tables import Table
from q2_robregcc.study.wording import EXAMPLES, cells, count, explained_by, quoted

_DATE = re.compile(
    r"(\d{1,4}([-/.])(\d{1,2}|[a-z]{3,9})\2\d{1,4}|(19|20)\d\d[01]\d[0-3]\d)([ T].*)?", re.IGNORECASE
)
_BOUND = re.compile(r"([<>≤≥]=?|over|under|\w+ than) ?\d.*|\d[\d.,]* ?\+", re.IGNORECASE)
_FEWEST_BLANK, _BLANK_SHARE = 3, 0.1  # Empty events, with a time or in this share, may be the censored.
_FEWEST_DATES = 10
_FIRST_YEAR = 1900  # Dates written as numbers are larger.


def read_survival_study(request: Request, settings: SurvivalSettings) -> Study:
    """The study, with notices on records that repeat one patient's event."""
    study = read_study(request, settings, TimeReader(settings.time, settings.event, settings.event_value))
    outcome = times_of(study)
    named = study.sampling.subjects
    notices = list(study.notices)
    codes = None if named is None else pd.factorize(named)[0]
    metadata = request.X.metadata if isinstance(request.X, Table) else None
    columns = other_columns([metadata, request.y, request.covariates], study.sample_ids)
    if study.sampling.within and codes is not None and (doubt := outcome.within_doubt(codes, columns)):
        if doubt.values["refused"]:
            raise ValueError(doubt)
        notices.append(doubt)
    with explained_by(notices):
        return replace(study, notices=(*notices, *outcome.size_notices(codes, columns)))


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
            # The reader's name and value belong to another column: here, true is the event.
            event = "event" if self.event_value is None else label(self.event_value)
            known[fields[0]] = Column(fields[0], np.where(y[fields[0]], event, "censored").astype(object))
        if None in names:
            raise ValueError(
                f"y needs the columns {self.time!r} and {self.event!r}, but has {quoted(known, EXAMPLES)}. "
                "Rename them, or name them with time= and event=."
            )
        pairs = zip(names, (self.time, self.event), strict=True)
        return replace(data, columns=tuple(replace(known[str(old)], name=new) for old, new in pairs))

    def parse(self, column: Column, sample_ids: Sequence[str]) -> tuple[np.ndarray, list[Notice]]:
        if column.name == self.time:
            return _read_times(column, sample_ids)
        return read_events(column, self.event_value)

    def events(self, parsed: dict[str, np.ndarray]) -> np.ndarray:
        return parsed[self.event] == EVENT

    def kinds(self, parsed: dict[str, np.ndarray]) -> np.ndarray:
        times, endings = parsed[self.time], parsed[self.event]
        blank, censored = np.isnan(endings), np.count_nonzero(endings == CENSORED)
        # Whoever knows when a follow-up ended mostly knows how.
        timed = np.count_nonzero(blank & np.isfinite(times))
        doubted = timed > censored or (not censored and blank.mean() > _BLANK_SHARE)
        if doubted and _FEWEST_BLANK <= blank.sum() < blank.size:
            rest = f"only {count(censored, 'sample is', 'samples are')}" if censored else "no sample is"
            raise ValueError(
                f"The event column {self.event!r} is empty in {count(blank.sum(), 'sample')}, and {rest} "
                "censored. If an empty cell means that there was no event, write 0 there, with its time: "
                "leaving out the censored samples would bias the result. If it is not known, remove the "
                "sample."
            )
        names = np.array(
            [f"that {each} in {self.event!r}" for each in ("are censored", "have the event")], object
        )
        return np.where(np.isnan(endings), np.array(None), names[1 * (endings == EVENT)])

    def check(self, times: np.ndarray, endings: np.ndarray) -> None:
        """Refuse two columns that cannot be a follow-up and its ending."""
        events = 1.0 * (endings == EVENT)
        if np.array_equal(times, events) or np.unique(times).size < 2 or set(times) == {0, 1}:
            fault = "equals the event column" if np.array_equal(times, events) else "hardly varies"
            raise ValueError(
                f"The time {self.time!r} {fault}: "
                f"it holds only {quoted(map(label, np.unique(times)))}. It must say how long each sample was "
                "followed. For a yes or no without times, use `qiime robregcc classify`."
            )
        if (censored := times[events == 0]).size >= _FEWEST_BLANK and not censored.any():
            raise ValueError(
                f"The time {self.time!r} is zero in all {censored.size:,} samples that had no event, so they "
                "would count for nothing. Give how long each was followed."
            )
        last = events[times == times.max()]
        if (
            self.event_value is None
            and last.size >= CONSTANTS.least_at_end
            and last.all()
            and not events.all()
        ):
            raise ValueError(
                f"All {last.size:,} samples that reach the last time, {times.max():g}, seem to have the "
                f"event just then, as if {self.event!r} marked the end of follow-up instead. Name the event "
                f"with {VALUE_FLAG}."
            )

    def finish(self, parsed: dict[str, np.ndarray], sample_ids: Sequence[str]) -> tuple[Times, list[Notice]]:
        times, endings = parsed[self.time], parsed[self.event]
        self.check(times, endings)
        events = 1.0 * (endings == EVENT)
        check_events(int(events.sum()), f"of the {count(events.size, 'sample')} in {self.event!r}")
        horizons = np.r_[headline_time(times, events), np.quantile(times[events > 0], CONSTANTS.horizons)]
        name = "time to event" + ("" if self.event.lower() == "event" else f" ({self.event})")
        return Times(name, np.column_stack([times, endings]), (self.time, self.event), horizons), []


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
    bounds = np.array([bool(_BOUND.fullmatch(label(value))) for value in column.values])
    if bounds.any():
        raise ValueError(
            f"The time {column.name!r} is only a bound in {found(bounds)}. For a sample that had no event by "
            "then, give the plain number, and mark it as censored in the event column. An event needs its "
            "time."
        )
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
    # A follow-up starts near zero. Years, months and a computer's dates count from long before the study.
    known = times[times > 0]
    if known.size and np.quantile(known, 0.02) > np.quantile(known, 0.98) / 2:
        late = (
            f"The time {column.name!r} runs from {label(known.min())} to {label(known.max())}, with none "
            "near zero"
        )
        if known.min() > _FIRST_YEAR and known.size >= _FEWEST_DATES:
            raise ValueError(f"{late}, as dates or years do. {advice} If it is that, use a larger unit.")
        notices.append(Notice("dates-as-times", f"{late}, as ages do. It was fitted as it is. {advice}"))
    return times, notices
