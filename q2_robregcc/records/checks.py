"""The result of checking a table's samples, as it is stored and drawn."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from q2_robregcc.notices import Notice
from q2_robregcc.study.wording import count, listing

NONE, SWAPPED, CONTAMINATED, DUPLICATE = "none", "swapped", "contaminated", "duplicate"

# A fault could have been seen if the first share of planted ones is flagged, or failing that the second.
_SEEN = (0.8, 0.5)


@dataclass(frozen=True, eq=False)
class Checks:
    """Which samples are swapped, contaminated or duplicates.

    Attributes
    ----------
    version, level
        The release that made it, and the chance of any flag in a sound study.
    notices
        What was left out or converted.
    subject
        The name of the subjects' column, if any was given.
    samples
        A row per sample of the table. ``problem`` is ``none``, ``swapped``, ``contaminated`` or
        ``duplicate``. A swapped sample ``belongs_to`` another subject, and may have been ``exchanged_with``
        a sample. The other two have a ``source``, and the ``share`` that came from it. ``p_value`` is
        adjusted, so that ``level`` is the chance of any flag in a sound study. ``labelled_as`` is the subject
        that was given. ``checked`` is false where there were too few reads.
    lines
        For each ``sample`` with a source, a row per ``feature``: its ``share`` and its ``source_share``.
    likeness
        For each swapped ``sample``, its ``likeness`` to each ``other`` sample of the two subjects.
    sensitivity
        The share of planted faults that are ``found``, by ``problem`` and, for spills, by ``share``.
    """

    version: str
    level: float
    subject: str | None
    samples: pd.DataFrame
    lines: pd.DataFrame
    likeness: pd.DataFrame
    sensitivity: pd.DataFrame
    notices: tuple[Notice, ...]

    @property
    def flagged(self) -> pd.DataFrame:
        """The samples with a problem, the surest first."""
        return self.samples[self.samples["problem"] != NONE].sort_values("p_value", kind="stable")

    def headline(self) -> str:
        counts = self.samples["problem"].value_counts()
        checked = count(self.samples["checked"].sum(), "sample")
        words = {SWAPPED: "swapped", CONTAMINATED: "contaminated", DUPLICATE: "duplicated"}
        found = [f"{counts[problem]:,} {word}" for problem, word in words.items() if problem in counts]
        if not found:
            return f"No swap, spill or duplicate was flagged among {checked}."
        return f"Flagged among {checked}: {listing(found, last=' and ')}."

    def reach(self) -> list[str]:
        """What could have been seen: a sentence on spills, and one on swaps."""
        problems, flagged = self.sensitivity["problem"], set(self.samples["problem"])
        spills, swaps = self.sensitivity[problems == CONTAMINATED], self.sensitivity[problems == SWAPPED]
        if len(seen := pd.concat([spills[spills["found"] >= least] for least in _SEEN])):
            share, found = seen["share"].iloc[0], seen["found"].iloc[0]
            spill = f"A spill of {100 * share:g}% from another sample would be seen {_how_often(found)}."
        else:
            verb = "can seldom" if CONTAMINATED in flagged or (spills["found"] >= 0.2).any() else "cannot"
            spill = f"Spills {verb} be seen here: that takes deep samples, with many taxa that others lack."
        if self.subject is None:
            return [spill, "Swaps cannot be seen without subjects (--p-subject)."]
        if swaps.empty:
            return [spill, "Swaps cannot be seen here: too few subjects have several samples."]
        if (found := swaps["found"].iloc[0]) >= 0.2:
            return [spill, f"Two samples with exchanged subjects would be seen {_how_often(found)}."]
        verb = "can seldom" if SWAPPED in flagged else "cannot"
        return [spill, f"Swaps {verb} be seen here: one subject's samples are not alike enough."]

    def summary(self) -> str:
        """The findings and their reach, in one line."""
        return " ".join([self.headline(), *self.reach()])


def _how_often(found: float) -> str:
    return "nearly always" if found >= 0.95 else f"about {10 * found:.0f} times in 10"
