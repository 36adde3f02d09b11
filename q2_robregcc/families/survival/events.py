"""Which values of a column are the event, which are censored, and which are another cause.

Nothing is guessed: the values, the column's name or the user must say which is the event.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from q2_robregcc.families.survival.outcome import CENSORED, COMPETING, EVENT
from q2_robregcc.notices import ROUTINE, WARNING, Notice
from q2_robregcc.study.metadata.alignment import Column
from q2_robregcc.study.metadata.cells import label, loosely, means_unknown, name_words, readings
from q2_robregcc.study.metadata.columns import read_labels
from q2_robregcc.study.metadata.labels import placeholders, refuse_synonyms
from q2_robregcc.study.wording import EXAMPLES, quoted

VALUE_FLAG = "--p-event-value (event_value)"
# A yes or a no answers the column's name. The others say by themselves what happened.
_MEANINGS = {
    word: meaning
    for meaning, words in {
        "yes": "1 1.0 yes y true t",
        "no": "0 0.0 no n false f",
        "death": "dead died death deceased",
        "event": "event",
        "censored": "alive living survived censored",
    }.items()
    for word in words.split()
}
_DEATH = r"dead|died|deaths?|deceased|mortality"
_HAPPENING = re.compile(
    rf"{_DEATH}|events?|relapsed?|recurr(ed|ence)|progress(ed|ion)|(re)?infect(ed|ion)|fail(ed|ure)|flare"
    r"|(re)?admi(tted|ssion)|hospitali[sz](ed|ation)|diagnos(ed|is)|onset|incident|rejection|[ac]?gvhd"
    r"|exacerbation|coloni[sz](ed|ation)|domination|sepsis|pneumonia|stroke|cancer|\w+(emia|itis)"
)
# Words that say nothing of what happened, as in 'died_by_day_30'.
_FILLER = re.compile(
    r"status|outcome|endpoint|flag|ind(icator)?|bin(ary)?|observed|occurred|any|all|cause|yes|no|yn|is|by|at"
    r"|in|within|hospital|icu|d|y|(day|week|month|year)s?"
)
_DENIAL = re.compile(
    r"(?<!yes )\b(no|not|never|without|neg(ative)?)\b(?! yes)|\bno(event|death|relapse)"
    r"|free(?! survival event)|\b(absen|avoid|escap|spared|protect|prevent|clear)"
)
_OTHER_THAN = re.compile(r"\bnon(?!e\b)|\bun\w+ed$")  # 'non-cancer' may be no event, or another one.
_SPARED = re.compile(
    r"cens(?!us|e)|cnsr|alive|living|surviv(?!al event)"
    r"|\b(none|healthy|well$|lost|ltfu|withdr|ongoing|remission)"
)


def read_events(column: Column, event_value: Any) -> tuple[np.ndarray, list[Notice]]:
    """Each sample's ending, NaN where it is missing, and notices."""
    labels, notices = read_labels(column)
    texts = sorted(set(labels) - {None})
    unknown = [text for text in texts if means_unknown(text)]
    if unknown:
        notices.append(
            Notice("read-as-missing", f"Column {column.name!r}: read {quoted(unknown)} as missing.")
        )
    texts = [text for text in texts if text not in unknown]
    doubtful = placeholders(column.name, [text for text in labels if text in texts])
    if doubtful and len(texts) > 2:
        raise ValueError(
            f"The event column {column.name!r} holds {quoted(doubtful)}, which may stand for a missing "
            "value. If so, empty those cells. Otherwise write 0 for the censored, or a cause in words."
        )
    coded = _unnamed(column.name, texts) if event_value is None else _named(column.name, texts, event_value)
    notices.append(_coding_notice(column.name, coded))
    return np.array([coded.get(text, np.nan) for text in labels], float), notices


def answers_name(value: Any) -> bool:
    """Whether an event's value means something only beside its column's name, as a number or a yes does."""
    return value is not None and (_meaning(label(value)) in ("yes", "no") or bool(readings(label(value))))


def _meaning(text: str) -> str:
    word = loosely(re.sub(r"^\d:(?=\D)", "", text))  # cBioPortal writes '1:DECEASED'.
    return _MEANINGS.get(word, word)


def _names_event(name: str) -> bool:
    """Whether a yes is the event: the name ends in one, or is only 'status', and denies nothing."""
    phrase = " ".join(name_words(name))
    if any(pattern.search(phrase) for pattern in (_DENIAL, _OTHER_THAN, _SPARED)):
        return False
    words = re.split(" (?:or|of|from|after) ", phrase)[0].split()  # 'died of disease' is about dying.
    telling = [word for word in words if not _FILLER.fullmatch(word)]
    return bool(_HAPPENING.fullmatch(telling[-1])) if telling else bool({"status", "outcome"} & set(words))


def _unnamed(name: str, texts: Sequence[str]) -> dict[str, float]:
    meanings = {_meaning(text) for text in texts}
    events = meanings - {"no", "censored"}
    if len(events) > 1 or not meanings <= set(_MEANINGS.values()):
        doubt = "the event cannot be guessed"
    elif meanings & {"yes", "no"} and not _names_event(name):
        doubt = "its name leaves open which is the event"
    else:
        return {text: EVENT if _meaning(text) in events else CENSORED for text in texts}
    raise ValueError(
        f"The event column {name!r} holds {quoted(texts, EXAMPLES)}, and {doubt}. Name the event with "
        f"{VALUE_FLAG}, or write 'event' and 'censored' in the column."
    )


def _named(name: str, texts: Sequence[str], event_value: Any) -> dict[str, float]:
    """Beside a value that reads as censored, any other is a competing event. So is a death."""
    wanted = label(event_value)
    rest = [text for text in texts if _meaning(text) != _meaning(wanted)]
    if len(rest) == len(texts):
        raise ValueError(f"{VALUE_FLAG} is {wanted!r}, but {name!r} holds {quoted(texts, EXAMPLES)}.")
    coded = dict.fromkeys(texts, EVENT)
    if len({_meaning(text) for text in rest}) == 1 and not _is_death(rest[0]):
        return coded | dict.fromkeys(rest, CENSORED)
    refuse_synonyms(name, [(text, wanted) for text in rest])
    words = {text: " ".join(name_words(text)) for text in rest}
    living = [text for text in rest if not _is_death(text)]
    denying = [text for text in rest if _DENIAL.search(words[text]) or _OTHER_THAN.search(words[text])]
    spared = [
        text for text in living if _meaning(text) == "no" or _SPARED.search(words[text]) or text in denying
    ]
    # 'alive with relapse' may be the event.
    own = set(name_words(wanted))
    unclear = [text for text in rest if own and own <= set(name_words(text)) and text not in denying]
    unclear += [text for text in spared if len(spared) > 1 and _may_compete(words[text])]
    if not spared and len(living) > 1:
        unclear = living
    if unclear:
        raise ValueError(
            f"The event column {name!r} leaves open what {quoted(unclear, EXAMPLES)} means beside the event, "
            f"{wanted!r}. Write {wanted!r} for the event, 0 for the censored, and 'other' for another cause."
        )
    return coded | dict.fromkeys(rest, COMPETING) | dict.fromkeys(spared or living, CENSORED)


def _may_compete(phrase: str) -> bool:
    """True of 'non cancer' and 'transplant in remission', which deny one ending but may name another."""
    head, *rest = re.split(" (?:in|without|with|but) ", phrase)
    return bool(_OTHER_THAN.search(phrase) or (rest and not (_SPARED.search(head) or _DENIAL.search(head))))


def _is_death(text: str) -> bool:
    """True of 'non-relapse mortality' and 'died in remission', but not of 'not dead'."""
    return bool(re.search(rf"(?<!no )(?<!not )(?<!non )\b({_DEATH})\b(?! free)", " ".join(name_words(text))))


def _coding_notice(name: str, coded: dict[str, float]) -> Notice:
    events = [text for text in coded if coded[text] == EVENT]
    censored = [text for text in coded if coded[text] == CENSORED]
    rivals = [text for text in coded if coded[text] == COMPETING]
    told = f"Column {name!r}: {quoted(events)} is the event"
    told += f", and {quoted(censored, EXAMPLES)} counts as censored." if censored else "."
    if not rivals:
        return Notice("event-coding", told, ROUTINE)
    told += (
        f" {quoted(rivals, EXAMPLES)} is taken as a competing event: the hazard ratios are cause-specific, "
        "and predictions are of cumulative incidence. If it only ends the follow-up, write it as the "
        "censored are."
    )
    return Notice("competing-events", told, WARNING)
