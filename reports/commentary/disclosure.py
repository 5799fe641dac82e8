"""Finds words in commentary that could tell a report's readers more about the arms than they may know."""

import re
from collections.abc import Collection, Iterator, Sequence

from hobit.accounts.permissions import Actor
from hobit.errors import Refused
from hobit.trial.study import current_study
from hobit.trial.study.schema import Arm
from randomization.selectors import CONTROL, arm_codes
from reports.models import Commentary, Kind

BY_LETTER = (Kind.CLOSED, Kind.SAFETY)
POOLED = (Kind.OPEN, Kind.SITES, Kind.SITE)

_DECIMAL = re.compile(r"\d+\.\d+")
# A whole number counts only after the word "dose", and a percentage never does.
_POSSIBLE_DOSE = re.compile(
    r"(?:\bdoses? (?:of )?(\d+(?:\.\d+)?)|(?<![\d.])(\d+\.\d+))(?!\.?\d|\s*%)", re.IGNORECASE
)
_RANKED_DOSE = re.compile(r"\b(?:(?:high|low|larg|small)(?:e|er|est)?|top|middle)[ -]doses?\b", re.IGNORECASE)
_NAMED_LETTER = re.compile(r"\b(?:arm|group|letter)s? ([a-z])\b", re.IGNORECASE)
# Not a letter that is part of a term, such as GOS-E, °C or N/A.
_LONE_CAPITAL = re.compile(r"(?<![\w°-])(?<!N/)[A-Z](?![\w-])")
_STARTS_SENTENCE = re.compile(r"(?:^|[.!?:\n])[\s\"“(*•-]*$")
# What can follow a letter, but not the article "A".
_NOT_A_NOUN = re.compile(r" *(?:$|[^\w \"“]|(?:and|or|vs|versus|has|had|is|was|shows|did|does)\b)")


class MayDisclose(Refused):
    """The commentary has words that the statistician must reword or confirm."""

    def __init__(self, kind: Kind, words: Sequence[str]) -> None:
        super().__init__(f"{warning_about(kind, words)} Reword it, or confirm that it reveals nothing.")
        self.words = words


def warning_about(kind: Kind, words: Sequence[str]) -> str:
    quoted = ", ".join(f"“{word}”" for word in words)
    if kind in BY_LETTER:
        return f"This report shows arms by letter, and the commentary may name an arm or a dose: {quoted}."
    return f"This report pools the arms, and the commentary may name a letter or an arm: {quoted}."


def revealing_words(kind: Kind, commentary: Commentary | None, by: Actor) -> list[str]:
    """Return the words of the commentary and its table that this kind of report should not have."""
    if commentary is None or kind not in (*BY_LETTER, *POOLED):
        return []
    codes = arm_codes(by)
    study = current_study()
    arms = [study.arm(number) for number in codes]
    if kind in BY_LETTER:
        # The report itself names control, unless control has a letter too.
        arms = [study.arm(number) for number, code in codes.items() if code != CONTROL]
    words: set[str] = set()
    for text in commentary.all_text:
        words.update(_names_in(text, arms))
        words.update(_doses_in(text, arms))
        if kind in POOLED:
            words.update(_letters_in(text, set(codes.values())))
    return sorted(words)


def _names_in(text: str, arms: Sequence[Arm]) -> Iterator[str]:
    """Yield the arms' names, or the parts of a name like "X + Y", whatever their case and spacing."""
    for arm in arms:
        for part in arm.name.split("+"):
            pattern = r"[\s-]*".join(re.escape(word) for word in part.split())
            if pattern and re.search(rf"(?<!\w){pattern}(?!\w)", text, re.IGNORECASE):
                yield part.strip()


def _doses_in(text: str, arms: Sequence[Arm]) -> Iterator[str]:
    """Yield numbers that are an arm's dose or are in its name, and phrases such as "highest dose"."""
    doses = {arm.dose for arm in arms if arm.dose}
    for arm in arms:
        doses.update(float(number) for number in _DECIMAL.findall(arm.name))
    for match in _POSSIBLE_DOSE.finditer(text):
        number = match[1] or match[2]
        if float(number) in doses:
            yield number
    yield from _RANKED_DOSE.findall(text)


def _letters_in(text: str, letters: Collection[str]) -> Iterator[str]:
    for letter in _NAMED_LETTER.findall(text):
        if letter.upper() in letters:
            yield letter.upper()
    for match in _LONE_CAPITAL.finditer(text):
        if match[0] in letters and not _is_article(match):
            yield match[0]


def _is_article(capital: re.Match[str]) -> bool:
    """Return whether this is the word "A" that starts a sentence."""
    text = capital.string
    if capital[0] != "A" or _NOT_A_NOUN.match(text, capital.end()):
        return False
    return bool(_STARTS_SENTENCE.search(text[: capital.start()]))
