"""The columns of times and events as people type them: what is refused, and what deserves a word."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from q2_robregcc.families.survival.outcome import CENSORED, COMPETING, EVENT, Times, check_events, times_of
from q2_robregcc.families.survival.settings import CONSTANTS, SurvivalSettings
from q2_robregcc.notices import ROUTINE, WARNING, Notice
from q2_robregcc.stats.survival import headline_time
from q2_robregcc.study.metadata.alignment import Column, SampleData, sample_data
from q2_robregcc.study.metadata.cells import find_name, label, loosely, means_unknown, name_words, readings
from q2_robregcc.study.metadata.columns import other_columns, read_labels, read_numbers
from q2_robregcc.study.outcome import OutcomeReader
from q2_robregcc.study.reading import read_study
from q2_robregcc.study.request import Request
from q2_robregcc.study.study import Study
from q2_robregcc.study.table.tables import Table
from q2_robregcc.study.wording import EXAMPLES, cells, count, explained_by, quoted

# Words that answer the column's name, and words that say by themselves what happened.
_ANSWERS = dict.fromkeys(("1", "yes", "y", "true", "t"), 1.0) | dict.fromkeys(
    ("0", "no", "n", "false", "f"), 0.0
)
_FATES = dict.fromkeys(("dead", "died", "death", "deceased", "event"), 1.0)
_FATES |= dict.fromkeys(("alive", "living", "survived", "censored"), 0.0)
# On the words of a name or a value: it denies something, or speaks of being spared or of leaving the study.
_OPPOSITE = re.compile(
    r"(?<!yes )\b(no|not|non|never|without|neg(ative)?) (?!yes)|\b(non|un\w+ed$)|\bno(ne|event|death|relapse)"
    r"|cens(?!us|e)|cnsr|alive|living|surviv(?!al event)|free(?! survival event)"
    r"|\b(absen|healthy|well$|lost|ltfu|withdr|ongoing|remission)"
)
_DATE = re.compile(
    r"(\d{1,4}([-/.])(\d{1,2}|[a-z]{3,9})\2\d{1,4}|(19|20)\d\d[01]\d[0-3]\d)([ T].*)?", re.IGNORECASE
)
_BOUND = re.compile(r"([<>≤≥]=?|over|under|\w+ than) ?\d.*|\d[\d.,]* ?\+", re.IGNORECASE)
_FEWEST_BLANK, _BLANK_SHARE = 3, 0.1  # Empty events, with a time or in this share, may be the censored.
_VALUE = "--p-event-value (event_value)"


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
            if self.event_value is not None:  # That belongs to another column: here, true is the event.
                known[fields[0]] = Column(
                    fields[0], np.where(y[fields[0]], label(self.event_value), "censored").astype(object)
                )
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
        coded, plain = (
            self._guessed(column.name, words) if self.event_value is None else self._named(column.name, words)
        )
        events, rest, rivals = (
            [text for text in coded if coded[text] == code] for code in (EVENT, CENSORED, COMPETING)
        )
        told = f"Column {column.name!r}: {quoted(events)} is the event"
        told += f", and {quoted(rest, EXAMPLES)} counts as censored." if rest else "."
        if rivals:
            told += (
                f" {quoted(rivals, EXAMPLES)} is taken as a competing event: the hazard ratios are "
                "cause-specific, and `predict` overstates how many will have the event. If it only ends the "
                "follow-up, write it as the censored are."
            )
        elif not plain and self.event_value is None:
            told += f" If it is the other way round, name the event with {_VALUE}."
        elif not plain:
            told += (
                " Where that is another cause, the hazards are cause-specific, and survival curves overstate "
                "how many will have the event. To get cumulative incidence, write the censored as 0."
            )
        kind = "competing-events" if rivals else "event-coding"
        notices.append(Notice(kind, told, ROUTINE if plain else WARNING))
        return np.array([coded.get(text, np.nan) for text in labels], float), notices

    def _guessed(self, name: str, words: dict[str, str]) -> tuple[dict[str, Any], bool]:
        """Each value's code, and whether no other reading is possible. A yes or a 1 answers the name."""
        coded, asked = {text: (_ANSWERS | _FATES).get(word) for text, word in words.items()}, name_words(name)
        fates = set(words.values()) <= _FATES.keys()
        opposite = not fates and _OPPOSITE.search(" ".join(asked))
        if opposite or None in coded.values():
            doubt = "its name leaves open which is the event" if opposite else "the event cannot be guessed"
            raise ValueError(
                f"The event column {name!r} holds {quoted(words, EXAMPLES)}, and {doubt}. Name "
                f"the event with {_VALUE}; all other values then count as censored."
            )
        return coded, fates or _FATES.get(loosely(name)) == EVENT

    def _named(self, name: str, words: dict[str, str]) -> tuple[dict[str, Any], bool]:
        """As ``_guessed``. Beside a value that reads as censored, any other is a competing event."""
        wanted = label(self.event_value)
        same = {
            loosely(wanted),
            *(each for each in _ANSWERS if _ANSWERS[each] == _ANSWERS.get(loosely(wanted))),
        }
        rest = {text: word for text, word in words.items() if text != wanted and word not in same}
        if len(rest) == len(words):
            raise ValueError(f"{_VALUE} is {wanted!r}, but {name!r} holds {quoted(words, EXAMPLES)}.")
        spared = [
            text
            for text, word in rest.items()
            if (_ANSWERS | _FATES).get(word) == CENSORED or _OPPOSITE.search(" ".join(name_words(text)))
        ]
        coded = {
            text: COMPETING if text not in spared and (spared or _FATES.get(word)) else CENSORED
            for text, word in rest.items()
        }
        plain = COMPETING not in coded.values() and bool(spared or len(rest) < 2)
        return dict.fromkeys(words, EVENT) | coded, plain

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
                f"with {_VALUE}."
            )

    def finish(self, parsed: dict[str, np.ndarray], sample_ids: Sequence[str]) -> tuple[Times, list[Notice]]:
        times, endings = parsed[self.time], parsed[self.event]
        self.check(times, endings)
        events = 1.0 * (endings == EVENT)
        check_events(int(events.sum()), f"of the {count(events.size, 'sample')} in {self.event!r}")
        horizons = np.r_[headline_time(times, events), np.quantile(times[events > 0], CONSTANTS.horizons)]
        name = "time to event" + ("" if self.event.lower() == "event" else f" ({self.event})")
        return Times(name, np.column_stack([times, endings]), (self.time, self.event), horizons), []


def answers_name(value: Any) -> bool:
    """Whether an event's value means something only beside its column's name, as a number or a yes does."""
    return value is not None and (loosely(label(value)) in _ANSWERS or bool(readings(label(value))))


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
    if (known := times[times > 0]).size and np.quantile(known, 0.02) > np.quantile(known, 0.98) / 2:
        notices.append(
            Notice(
                "dates-as-times",
                f"The time {column.name!r} runs from {label(known.min())} to {label(known.max())}, with none "
                f"near zero, as dates, years or ages do. It was fitted as a length of follow-up. {advice}",
            )
        )
    return times, notices
