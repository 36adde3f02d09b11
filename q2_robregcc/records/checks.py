"""The result of checking a table's samples, as it is stored and drawn."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from q2_robregcc.notices import Notice, of_kind
from q2_robregcc.study.wording import count, listing

NONE, SWAPPED, CONTAMINATED, DUPLICATE = "none", "swapped", "contaminated", "duplicate"

# A fault could have been seen if the first share of planted ones is flagged, or failing that the second.
_SEEN = (0.8, 0.5)
_SMALL = 0.01  # the share of a usual spill
_MOST_SET_ASIDE = 0.2  # of the samples
_WORDS = {SWAPPED: "swapped", CONTAMINATED: "contaminated", DUPLICATE: "duplicated"}


def no_reagents() -> pd.DataFrame:
    """The ``reagents`` of a study in which none was found."""
    return pd.DataFrame(columns=["feature", "label", "blanks", "blank_share", "sample_share"])


@dataclass(frozen=True, eq=False)
class Checks:
    """Which samples are swapped, contaminated or duplicates, and which taxa come from reagents.

    Attributes
    ----------
    version, level
        The release that made it, and the chance that any sample is flagged if none is faulty.
    notices
        What was left out or converted.
    subject, cluster
        The names of those columns, if any were given.
    samples
        A row per sample of the table. ``problem`` is ``none``, ``swapped``, ``contaminated`` or
        ``duplicate``. A swapped sample ``belongs_to`` another subject, and may have been ``exchanged_with``
        a sample. The other two have a ``source``, the ``share`` that came from it, the ``source_subject``,
        and any ``source_copy``, which is a near copy of the source. ``p_value`` is adjusted for all the
        comparisons. ``labelled_as`` is the subject that was given. ``checked`` is false for a ``blank``,
        where there were too few reads, and in a table of genes or pathways.
    lines
        For each ``sample`` with a source, a row per ``feature``: its ``share`` and its ``source_share``.
    likeness
        For each swapped ``sample``, its ``likeness`` to each ``other`` sample of the two subjects.
    sensitivity
        The share of planted faults that are ``found``, by ``problem`` and, for spills, by ``share``.
    reagents
        A row per ``feature`` that comes from reagents: its ``label``, the number of ``blanks`` that hold it,
        its mean ``blank_share`` and its mean ``sample_share``.
    """

    version: str
    level: float
    subject: str | None
    samples: pd.DataFrame
    lines: pd.DataFrame
    likeness: pd.DataFrame
    sensitivity: pd.DataFrame
    notices: tuple[Notice, ...]
    cluster: str | None = None
    reagents: pd.DataFrame = field(default_factory=no_reagents)

    @property
    def flagged(self) -> pd.DataFrame:
        """The samples with a problem, the surest first."""
        return self.samples[self.samples["problem"] != NONE].sort_values("p_value", kind="stable")

    @property
    def blanks(self) -> pd.Index:
        """The negative controls."""
        return self.samples.index[self.samples["blank"]]

    @property
    def too_many(self) -> bool:
        """Whether so many are flagged that the study's design or its records are the likelier cause."""
        return bool(len(self.flagged) > _MOST_SET_ASIDE * self.samples["checked"].sum())

    @property
    def set_aside(self) -> pd.Index:
        """The samples that a fit leaves out: those flagged, apart from copies within one subject."""
        flagged = self.flagged
        repeats = (flagged["problem"] == DUPLICATE) & flagged["source_subject"].notna()
        repeats &= flagged["source_subject"] == flagged["labelled_as"]
        return flagged.index[~repeats & (not self.too_many)]

    def check_covers(self, samples: pd.Index) -> None:
        """Raise a ValueError if the table that was checked lacks any of these samples."""
        absent = samples.difference(self.samples.index)
        if len(absent):
            raise ValueError(
                f"The checks are of another table: they lack {count(len(absent), 'sample')} of this one, "
                f"such as {absent[0]!r}. Run `check-samples` on the table that is fitted."
            )

    def tally(self, samples: pd.Index) -> str:
        """These flagged samples by their problem, as in '2 swapped and 1 contaminated'."""
        counts = self.samples.loc[samples, "problem"].value_counts()
        found = [f"{counts[problem]:,} {word}" for problem, word in _WORDS.items() if problem in counts]
        return listing(found, last=" and ")

    def headline(self) -> str:
        if of_kind(self.notices, "functions-unchecked"):
            return "Genes and pathways cannot be checked for swaps, spills or duplicates."
        checked = count(self.samples["checked"].sum(), "sample")
        if self.flagged.empty:
            return f"No swap, spill or duplicate was flagged among {checked}."
        return f"Flagged among {checked}: {self.tally(self.flagged.index)}."

    def reach(self) -> list[str]:
        """What could have been seen: a sentence on spills, and one on swaps. None if nothing was checked."""
        return [self._spill_reach(), self._swap_reach()] if self.samples["checked"].any() else []

    def _spill_reach(self) -> str:
        spills = self.sensitivity[self.sensitivity["problem"] == CONTAMINATED]
        # A size counts only if larger spills, up to the last that was planted, are found as often.
        onwards = spills["found"][::-1].cummin()[::-1]
        seen = pd.concat([spills[onwards >= least] for least in _SEEN])
        found_any = (self.samples["problem"] == CONTAMINATED).any()
        if len(seen):
            share, found = seen[["share", "found"]].iloc[0]
            sentence = f"A spill of {100 * share:g}% from another sample would be seen {_how_often(found)}."
            return sentence + " More were probably missed." * int(found_any and share > _SMALL)
        needs = "takes deep samples, with many taxa that others lack"
        if found_any:
            return f"More spills were probably missed, since seeing one {needs}."
        verb = "can seldom" if (spills["found"] >= 0.2).any() else "cannot"
        return f"Spills {verb} be seen here: that {needs}."

    def _swap_reach(self) -> str:
        found = self.sensitivity.loc[self.sensitivity["problem"] == SWAPPED, "found"]
        if self.subject is None:
            return "Swaps cannot be seen without subjects (--p-subject)."
        if found.empty:
            return "Swaps cannot be seen here: too few subjects have several samples."
        if found.iloc[0] >= 0.2:
            return f"Two samples with exchanged subjects would be seen {_how_often(found.iloc[0])}."
        if (self.samples["problem"] == SWAPPED).any():
            return "More swaps were probably missed, since one subject's samples are not very alike here."
        return "Swaps cannot be seen here: one subject's samples are not alike enough."

    def on_too_many(self) -> str:
        """What to say where ``too_many`` are flagged."""
        checked = self.samples["checked"].sum()
        return (
            f"Over a fifth of the samples are flagged ({len(self.flagged):,} of {checked:,}), so none is set "
            "aside, and any result may be wrong. Check the records, and that any subjects, cages or "
            "households were named."
        )

    def on_reagents(self) -> list[str]:
        """A sentence on what the blanks show, if there are any."""
        found = count(len(self.reagents), "taxon", "taxa") if len(self.reagents) else "no taxon"
        verb = "shows" if len(self.blanks) == 1 else "show"
        sentence = f"The {count(len(self.blanks), 'blank')} {verb} {found} to come from reagents."
        return [sentence] if len(self.blanks) else []

    def summary(self) -> str:
        """The findings and their reach, in one line."""
        return " ".join([self.headline(), *self.reach(), *self.on_reagents()])


def _how_often(found: float) -> str:
    return "nearly always" if found >= 0.95 else f"about {10 * found:.0f} times in 10"
