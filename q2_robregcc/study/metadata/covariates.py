"""Covariates → the numeric columns that enter the model unpenalised."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from q2_robregcc.notices import ROUTINE, Notice
from q2_robregcc.study.metadata.alignment import Column, SampleData
from q2_robregcc.study.metadata.cells import find_name, label, loosely, readings, spelling
from q2_robregcc.study.metadata.columns import (
    absent,
    holds_numbers,
    read_labels,
    read_numbers,
)
from q2_robregcc.study.metadata.labels import check_levels
from q2_robregcc.study.metadata.limits import check_limit
from q2_robregcc.study.metadata.numbering import numbers_groups
from q2_robregcc.study.table.tables import position_ids, repeated
from q2_robregcc.study.wording import EXAMPLES, cells, count, listing, quoted, suggestion

_MOST, _FEWEST = 0.75, 5  # So many new samples are not outside the training range by chance.
_OTHER_UNIT = 3  # New values that are so many times beyond the training range are in another unit.


@dataclass(frozen=True)
class CovariateCoding:
    """``columns`` are the user's names. ``levels`` lists each categorical one's levels, reference first."""

    columns: tuple[str, ...] = ()
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        """One per coded column: 'age', 'diet: vegan vs omnivore'."""
        return tuple(name for name, _ in self._coded())

    @property
    def sources(self) -> tuple[str, ...]:
        """For each coded column, the user's column that it comes from."""
        return tuple(column for _, column in self._coded())

    def _coded(self) -> list[tuple[str, str]]:
        coded = []
        for column in self.columns:
            if levels := self.levels.get(column):
                coded += [(f"{column}: {level} vs {levels[0]}", column) for level in levels[1:]]
            else:
                coded.append((column, column))
        return coded

    def select(self, data: SampleData, notices: list[Notice]) -> list[Column]:
        """The model's columns among those given: by name if both sides have names, else by position."""
        given = {column.name: column for column in data.columns}
        unnamed = self.columns == tuple(f"covariate {place + 1}" for place in range(len(self.columns)))
        if data.named and not unnamed:
            chosen = []
            for name in self.columns:
                # With 'ph' and 'pH' both in the model, neither stands in for the other.
                spare = [each for each in given if each == name or each not in self.columns]
                if (found := find_name(name, spare, notices)) is None:
                    raise ValueError(
                        f"The model needs the covariate {name!r}, but there is no such column. "
                        + suggestion(name, given)
                    )
                chosen.append(Column(name, given[found].values))
            return chosen
        if unnamed and data.named and set(given) == set(position_ids(len(self.columns))):
            # A frame with pandas' default column numbers, reordered since training.
            return [Column(name, given[str(place)].values) for place, name in enumerate(self.columns)]
        if len(data.columns) != len(self.columns):
            raise ValueError(
                f"The model has {count(len(self.columns), 'covariate')} ({quoted(self.columns)}), but got "
                f"{len(data.columns)}. Give them as columns in that order."
            )
        return [Column(name, column.values) for name, column in zip(self.columns, data.columns, strict=True)]

    def code_columns(
        self,
        columns: Sequence[Column],
        sample_ids: Sequence[str],
        ranges: Mapping[str, Sequence[float]] | None = None,
    ) -> tuple[np.ndarray, list[Notice]]:
        """New samples' coded covariates, and notices. ``ranges`` are the numeric ones' in training."""
        parsed, notices = [], []
        for column in columns:
            if column.name in self.levels:
                values, said = read_labels(column)
                values = _match_levels(column.name, values, self.levels[column.name], sample_ids, said)
            else:
                known = (ranges or {}).get(column.name, ())
                values, said = read_numbers(column, sample_ids, known=known)
                said += _range_notices(column.name, values, known, sample_ids)
            parsed.append(values)
            notices += said
        return self.encode(parsed, len(sample_ids)), notices

    def encode(self, parsed: Sequence[np.ndarray], samples: int) -> np.ndarray:
        coded = []
        for column, values in zip(self.columns, parsed, strict=True):
            if levels := self.levels.get(column):
                coded += [np.where(absent(values), np.nan, values == level) for level in levels[1:]]
            else:
                coded.append(values)
        return np.column_stack(coded) if coded else np.empty((samples, 0))


def _range_notices(
    name: str, values: np.ndarray, known: Sequence[float], sample_ids: Sequence[str]
) -> list[Notice]:
    """Of values beyond the training range by more than its width, or of a column mostly outside it."""
    if not len(known):
        return []
    low, high = known
    excess = np.maximum(low - values, values - high)
    outside = np.count_nonzero(excess > 0)
    mostly = outside >= _FEWEST and outside > _MOST * np.count_nonzero(~np.isnan(values))
    rows = np.flatnonzero(excess > (0 if mostly else high - low))
    if not rows.size:
        return []
    found = (
        f"The covariate {name!r} ran from {low:g} to {high:g} in training, but is outside that range in "
        f"{count(rows.size, 'sample')} ({cells((f'{values[row]:g}', sample_ids[row]) for row in rows)})."
    )
    if mostly and low >= 0 and not low / _OTHER_UNIT <= np.nanmedian(values) <= high * _OTHER_UNIT:
        raise ValueError(
            f"{found} Give it in the unit of the training study. If it already is, the model cannot reach "
            "these samples: fit it again without this covariate."
        )
    return [Notice("covariate-out-of-range", f"{found} Those predictions are extrapolated.")]


def read_covariates(
    columns: Sequence[Column], sample_ids: Sequence[str], references: Mapping[str, Any]
) -> tuple[list[np.ndarray], list[Notice]]:
    """Floats for each numeric column, labels for each categorical one."""
    names = [column.name for column in columns]
    if twice := repeated(names):
        raise ValueError(f"The covariates name {quoted(twice)} more than once. Give each column once.")
    for name in references:
        if name not in names:
            raise ValueError(
                f"A reference level is given for {name!r}, which is not a covariate. "
                f"{suggestion(name, names)}"
            )
    parsed, notices = [], []
    for column in columns:
        values, said = _read_covariate(column, sample_ids, column.name in references)
        if absent(values).all():
            raise ValueError(f"The covariate {column.name!r} is missing in every sample. Leave it out.")
        parsed.append(values)
        notices += said
    return parsed, notices


def _read_covariate(
    column: Column, sample_ids: Sequence[str], has_reference: bool
) -> tuple[np.ndarray, list[Notice]]:
    if column.categorical or has_reference or not holds_numbers(column):
        values, notices = read_labels(column)
    else:
        advice = "If these are categories, name a reference level for the column (--p-reference-levels)."
        values, notices = read_numbers(column, sample_ids, advice)
        if not numbers_groups(column.name, values):
            return values, notices
        values = read_labels(Column(column.name, values))[0]
    remedy = "If it names subjects or pairs, give it to --p-subject (groups=). Otherwise merge levels."
    check_limit(f"The covariate {column.name!r}", len(set(values) - {None}), "levels", remedy)
    return values, notices


def code_covariates(
    names: Sequence[str],
    parsed: Sequence[np.ndarray],
    sample_ids: Sequence[str],
    references: Mapping[str, Any],
) -> tuple[CovariateCoding, np.ndarray, list[Notice]]:
    """Choose the coding on the samples that stay, so that no level is without samples."""
    levels, merged = {}, []
    notices: list[Notice] = []
    for name, values in zip(names, parsed, strict=True):
        if values.dtype == object:
            values = _merge_spellings(name, values, sample_ids, notices)
        if (values == values[0]).all():
            raise ValueError(
                f"The covariate {name!r} is constant: {label(values[0])!r} in all {len(values)} samples of "
                "the fit. It explains nothing; leave it out."
            )
        if values.dtype == object:
            levels[name] = _choose_levels(name, values, sample_ids, references.get(name), notices)
            check_levels(name, values.tolist(), references.get(name))
        merged.append(values)
    coding = CovariateCoding(tuple(names), levels)
    return coding, coding.encode(merged, len(sample_ids)), notices


def _is_word(level: str) -> bool:
    """Case means nothing in 'Male' or 'no', but may be all that tells the genotypes 'Aa' and 'aa' apart."""
    usual = level in (level.lower(), level.upper(), level.title(), level.capitalize())
    return usual and (len(loosely(level)) > 2 or loosely(level) == "no")


def _spelling(level: str) -> str:
    """What a level's spellings share. Numbers are names here, so '1.1' is not '1.10'."""
    return level if readings(level) else spelling(level)


def _merge_spellings(
    name: str, values: np.ndarray, sample_ids: Sequence[str], notices: list[Notice]
) -> np.ndarray:
    sizes = Counter(values)
    spellings: dict[str, list[str]] = {}
    for level in sorted(sizes, key=lambda level: (-sizes[level], level)):
        spellings.setdefault(_spelling(level), []).append(level)
    for variants in spellings.values():
        if len(variants) == 1:
            continue
        if repeated([loosely(level) for level in variants]) and not all(map(_is_word, variants)):
            found = [(level, sample_ids[list(values).index(level)]) for level in variants]
            raise ValueError(
                f"The covariate {name!r} has levels that differ only by case or a full stop "
                f"({cells(found)}). Spell them alike if they are one level; otherwise give them clearly "
                "different names."
            )
        notices.append(
            Notice("spellings-merged", f"Covariate {name!r}: read {quoted(variants[1:])} as {variants[0]!r}.")
        )
    return np.array([spellings[_spelling(level)][0] for level in values], dtype=object)


def _choose_levels(
    name: str, values: np.ndarray, sample_ids: Sequence[str], wanted: Any, notices: list[Notice]
) -> tuple[str, ...]:
    sizes = Counter(values)
    levels = sorted(sizes, key=str.casefold)
    if len(levels) > max(2, len(values) // 2):
        raise ValueError(
            f"The covariate {name!r} has {len(levels)} levels in {len(values)} samples "
            f"({quoted(levels, EXAMPLES)}), too many to estimate. If it is a measurement, give plain "
            "numbers; if it names subjects, use --p-subject; otherwise merge levels."
        )
    reference = levels[0] if wanted is None else _find_level(label(wanted), levels)
    if reference is None:
        raise ValueError(
            f"No sample in the fit has the reference level {label(wanted)!r} of {name!r}. "
            f"Choose from {quoted(levels)}."
        )
    others = [level for level in levels if level != reference]
    coded = f"the reference level is {reference!r}, against {quoted(others)}"
    notices.append(Notice("categorical-covariate", f"Covariate {name!r} is categorical: {coded}.", ROUTINE))
    lone = [
        f"{level!r} ({sample})" for level, sample in zip(values, sample_ids, strict=True) if sizes[level] == 1
    ]
    if lone:
        notices.append(
            Notice(
                "rare-level",
                f"Covariate {name!r} has {count(len(lone), 'level')} with one sample: {listing(lone)}. Such "
                "a sample is fitted exactly, so it says nothing about the taxa and cannot be judged as an "
                "outlier. Consider merging levels.",
            )
        )
    if small := [level for level in levels if 1 < sizes[level] <= 3]:
        notices.append(
            Notice(
                "rare-level",
                f"Covariate {name!r} has {count(len(small), 'level')} with only two or three samples: "
                f"{quoted(small)}. If one of them is an outlier, the flag may fall on the others.",
            )
        )
    return (reference, *others)


def _find_level(value: str, levels: Sequence[str]) -> str | None:
    if value in levels:
        return value
    # QIIME 2 types each file anew, so the level '01' of one file arrives as the number 1 from another.
    number = readings(value).get(".")
    matches = [
        level
        for level in levels
        if (_spelling(level) == _spelling(value) and (_is_word(value) or loosely(level) != loosely(value)))
        or (number is not None and readings(level).get(".") == number)
    ]
    return matches[0] if len(matches) == 1 else None


def _match_levels(
    name: str, values: np.ndarray, levels: Sequence[str], sample_ids: Sequence[str], notices: list[Notice]
) -> np.ndarray:
    matches = {value: _find_level(value, levels) for value in sorted(set(values) - {None})}
    unseen = [
        (value, sample)
        for value, sample in zip(values, sample_ids, strict=True)
        if value is not None and matches[value] is None
    ]
    if unseen:
        raise ValueError(
            f"The covariate {name!r} has a level that the model never saw in {count(len(unseen), 'sample')} "
            f"({cells(unseen)}). It knows {quoted(levels)}. Correct or remove those samples, or fit again."
        )
    notices += [
        Notice("spellings-merged", f"Covariate {name!r}: read {old!r} as {new!r}.")
        for old, new in matches.items()
        if old != new
    ]
    return np.array([matches.get(value) for value in values], dtype=object)
