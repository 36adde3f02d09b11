"""The negative controls among the samples, as the metadata names them."""

import re
from collections.abc import Collection

import pandas as pd
import qiime2

from q2_robregcc.notices import Notice
from q2_robregcc.study.metadata.cells import is_unknown, name_words, spelling
from q2_robregcc.study.wording import EXAMPLES, count, listing, naming

from .inputs import column_and_level, find_column, find_level

# 'negative' or 'control' alone may as well be a test's result or a healthy person.
_CONTROL = r"(control|ctrl|ctl)s?"
_BLANK = re.compile(
    rf"\b(blanks?|ntcs?|no template|(neg|negative|extraction|kit|reagent|water) ?{_CONTROL}"
    rf"|{_CONTROL} neg(ative)?)\b"
)
_QUALIFIER = re.compile(
    rf"{_CONTROL}|neg(ative)?|extraction|dna|pcr|library|sequencing|kit|reagent|water|buffer|swab|air|field|lab"
    r"|plate|run|sterile|sample|is|\w?"
)


def find_blanks(
    metadata: qiime2.Metadata | None,
    blanks: str | None,
    outcome: str | None,
    samples: Collection[str],
    notices: list[Notice],
) -> pd.Series | None:
    """Whether each sample is a blank: as ``column::level`` says, or else as the metadata plainly does.

    A level counts only if none of its ``samples`` has an outcome, since an untreated group is often so named.
    """
    if blanks is not None:
        names = () if metadata is None else metadata.columns
        column, level = column_and_level(blanks, names, "--p-blanks", notices)
        return find_level(metadata, column, level, "--p-blanks", notices)
    if metadata is None:
        return None
    frame = metadata.to_dataframe()
    frame = frame[frame.index.isin(samples)]
    measured = pd.Series(False, frame.index)
    if outcome is not None:
        measured = ~find_column(metadata, outcome, "--p-outcome", notices).map(is_unknown)[frame.index]

    found = pd.Series(False, frame.index)
    said = []
    for name, column in [("sample ID", frame.index.to_series()), *frame.items()]:
        for level in _blank_levels(name, column):
            members = column == level
            if not measured[members].any():
                found |= members
                said.append(f"{name} {level!r}")
    if not said:
        return None
    lead = f"Took {count(found.sum(), 'sample')} for negative controls, by {listing(said, 2)}"
    then = "If they are not, give --p-outcome or --p-blanks." if outcome is None else ""
    notices.append(naming("blanks-recognised", lead, found.index[found], most=EXAMPLES, then=then))
    return found


def _blank_levels(name: str, column: pd.Series) -> list:
    """The values that name a blank, or that say yes in a column that does."""
    levels = column.dropna().unique().tolist()
    if _names_blank(name):
        return [each for each in levels if each == 1 or spelling(str(each)) == spelling("yes")]
    return [each for each in levels if isinstance(each, str) and _names_blank(each)]


def _names_blank(text: str) -> bool:
    """True of 'Extraction blank 2', but not of 'left blank'."""
    rest, found = _BLANK.subn("", " ".join(name_words(text)))
    return bool(found) and all(map(_QUALIFIER.fullmatch, rest.split()))
