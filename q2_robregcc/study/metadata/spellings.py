"""Which labels of a column are one, and which are none.

What can hardly mean anything else is merged or left out. What may be a real class stays, with a notice.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import combinations, takewhile
from typing import Any

from q2_robregcc.study.metadata.cells import is_missing, loosely, readings

_UNKNOWN = re.compile(
    r"unk|tbd|pending|un(known|specified|determined|defined|labell?ed|recorded|reported|available|sure)"
    r"|not (known|specified|determined|stated|given|sure|assessed|tested|done|answered|disclosed)"
    r"|(i )?(don['’]?t|do not) know|no (answer|response given|info|information|label)|\?+|\.+"
    r"|(prefer not|declined?|refused?) to (say|answer|state)|#(value!|ref!|div/0!|name\?|null!)"
)
_DOUBTFUL = re.compile(
    r"[-—]+|n[./] ?[dk]\.?|un(classified|assigned|clear|certain)|refused|declined|-9+|9{2,}"
)
# Not a hyphen beside a digit or at an end, which may be a sign: 'day-1', 'CD4-'.
_JOINT = re.compile(r"(?<=[^\W\d_])[-_ .]+(?=[^\W\d_])|(?<=[^\W\d_])[_ ]+(?=\d)|(?<=\d)[_ ]+(?=[^\W\d_])")
_MARK = re.compile(r"(?<=[a-z])-(?=\d)|['’]")
_GENOTYPE = re.compile(r"(([a-z])/?\2)+", re.IGNORECASE)
_ANSWERS = {"true": "yes", "false": "no"}
_SYNONYMS = [
    set(words.split())
    for words in (
        "yes y t 1 positive pos present +",
        "no n f 0 negative neg absent -",
        "control ctrl ctl ctr con hc healthy healthycontrol",
        "male m man men",
        "female f woman women",
        "wildtype wt",
        "knockout ko",
        "stool feces faeces fecal faecal",
    )
]
_SHORTEST_MISTYPED = 4  # letters: 'IBD' and 'IBS' are no slips of each other


def means_unknown(text: str) -> bool:
    words = re.sub(r"(?<=\w)[-_](?=\w)", " ", text.strip("[]()<>")).casefold()
    return bool(_UNKNOWN.fullmatch(words.rstrip(".") or words)) or is_missing(words)


def may_mean_unknown(text: str, others: Collection[str]) -> bool:
    """'-' is a result where there is a '+', and any label is a class where there is only one other."""
    signed = text == "-" and any("+" in other or other.casefold().startswith("pos") for other in others)
    return means_unknown(text) or (len(others) > 2 and not signed and bool(_DOUBTFUL.fullmatch(text.lower())))


def spelling(text: str) -> Any:
    """What the spellings of one label share: 'Case' and 'case', 'non-IBD' and 'nonIBD', '1' and '1.0'."""
    if (text.count(".") == 1 or text.isdigit()) and "." in (number := readings(text)):
        return number["."]
    word = _JOINT.sub("", loosely(text))
    return _ANSWERS.get(word, word)


def group_spellings(labels: Iterable[str]) -> list[list[str]]:
    """Each label's spellings, the commonest first."""
    sizes = Counter(labels)
    groups: dict[Any, list[str]] = {}
    for text in sorted(sizes, key=lambda text: (-sizes[text], text)):
        groups.setdefault(spelling(text), []).append(text)
    found = []
    for word, variants in groups.items():
        # Case is all that tells the genotypes 'AA', 'Aa' and 'aa' apart.
        alone = len(groups) == 1 and max(map(len, variants)) <= 2 and word != "no"
        mixed = any(_GENOTYPE.fullmatch(text) and not (text.isupper() or text.islower()) for text in variants)
        found += [[text] for text in variants] if alone or mixed else [variants]
    return found


def find_label(text: str, known: Sequence[str]) -> int | None:
    """The place of the one known label that the text spells."""
    if text in known:
        return known.index(text)
    alike = [place for place, name in enumerate(known) if spelling(name) == spelling(text)]
    return alike[0] if len(alike) == 1 else None


def possible_synonyms(labels: Sequence[str]) -> list[tuple[str, str]]:
    """Pairs that may be one label: a word and its short form, or a slip of one letter."""
    if len(labels) < 3:
        return []
    words = {text: _word(text) for text in labels}
    return [(one, other) for one, other in combinations(labels, 2) if _alike(words[one], words[other])]


def _word(text: str) -> str:
    word = spelling(text)
    return word if isinstance(word, str) else f"{word:g}"


def _shared(one: str, other: str) -> int:
    """How many letters both start with."""
    return len(list(takewhile(bool, map(str.__eq__, one, other))))


def _alike(one: str, other: str) -> bool:
    if one == other:  # Genotypes, which were kept apart for a reason.
        return False
    if max(len(one), len(other)) > 1 and any({one, other} <= words for words in _SYNONYMS):
        return True
    if {one, other} in ({"y", "1"}, {"n", "0"}) or _MARK.sub("", one) == _MARK.sub("", other):
        return True
    start = _shared(one, other)
    end = _shared(one[start:][::-1], other[start:][::-1])
    ours, theirs = one[start : len(one) - end], other[start : len(other) - end]
    # A first or last letter often makes the difference: 'typical' and 'atypical', 'site A' and 'site B'.
    if min(len(one), len(other)) < _SHORTEST_MISTYPED or not start or not (ours + theirs).isalpha():
        return False
    if not end:
        return ours + theirs == "s" or (len(ours) == 2 and ours == theirs[::-1])
    return max(len(ours), len(theirs)) == 1 or (len(ours) == 2 and ours == theirs[::-1])
