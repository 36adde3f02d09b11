"""Typed records ↔ JSON and data frames, by the records' own annotations.

A record becomes an object with an entry per field. A data frame is set aside under a file's name, which is
its entry. So a new field needs no code here, and one with a default needs no migration.
"""

import math
from dataclasses import dataclass, fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.study.sampling import BaselineVisit, Sampling

Frames = dict[str, pd.DataFrame]  # by file name


@dataclass(frozen=True, eq=False)
class _StoredSampling:
    """``members`` has a row per sample that the record holds: its ``unit``, ``subject`` and ``cohort``."""

    subject: str | None
    cohort: str | None
    within: bool
    baseline: BaselineVisit | None
    subject_count: int | None
    members: pd.DataFrame | None
    cluster: str | None = None
    subunit: str | None = None
    period: str | None = None

    @classmethod
    def of(cls, sampling: Sampling) -> "_StoredSampling":
        given = {"unit": sampling.units, "subject": sampling.subjects, "cohort": sampling.cohorts}
        members = pd.DataFrame({name: each for name, each in given.items() if each is not None})
        return cls(
            subject=sampling.subject,
            cohort=sampling.cohort,
            within=sampling.within,
            baseline=sampling.baseline,
            subject_count=sampling.subject_count,
            members=members if len(members) else None,
            cluster=sampling.cluster,
            subunit=sampling.subunit,
            period=sampling.period,
        )

    def restored(self) -> Sampling:
        members = self.members
        if members is None:
            members = pd.DataFrame(columns=["unit", "subject", "cohort"])
        return Sampling(
            units=members["unit"].to_numpy(np.int64),
            subjects=None if self.subject is None else members["subject"].rename(self.subject),
            cohorts=None if self.cohort is None else members["cohort"].rename(self.cohort),
            within=self.within,
            baseline=self.baseline,
            cluster=self.cluster,
            subunit=self.subunit,
            period=self.period,
            counted_subjects=self.subject_count if self.members is None else None,
        )


def encode(value: Any, frames: Frames, path: tuple[str, ...] = ()) -> Any:
    """The value in JSON's types. Its data frames are added to ``frames``, named by their ``path``."""
    if isinstance(value, pd.DataFrame):
        name = f"{'-'.join(path)}.tsv"
        frames[name] = value
        return name
    if isinstance(value, Sampling):
        value = _StoredSampling.of(value)
    if isinstance(value, Notice):
        value = {"text": str(value), **vars(value)}
    elif is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif isinstance(value, np.generic):
        value = value.item()

    if isinstance(value, dict):
        return {name: encode(entry, frames, (*path, name)) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [encode(entry, frames, path) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # JSON has no NaN or infinity, and ``float`` reads this back.
    return value


def decode(kind: Any, value: Any, frames: Frames) -> Any:
    """What ``encode`` was given, from its annotation ``kind``."""
    origin = get_origin(kind)
    parts = get_args(kind)
    if origin is UnionType:
        (present,) = set(parts) - {NoneType}
        return None if value is None else decode(present, value, frames)
    if origin is tuple:
        return tuple(decode(parts[0], entry, frames) for entry in value)
    if origin is dict:
        return {name: decode(parts[1], entry, frames) for name, entry in value.items()}
    if kind is pd.DataFrame:
        return frames[value]
    if kind is float:
        return float(value)
    if kind is Notice:
        return Notice(value["kind"], value["text"], value["weight"], value["advice"], **value["values"])
    if kind is Sampling:
        return decode(_StoredSampling, value, frames).restored()
    if is_dataclass(kind) or hasattr(kind, "_asdict"):
        hints = get_type_hints(kind)
        return kind(**{name: decode(hints[name], value[name], frames) for name in hints if name in value})
    return value
