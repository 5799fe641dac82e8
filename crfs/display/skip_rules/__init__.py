"""Puts a `show_if` expression into words that a person with a paper form can follow.

`questions` names what the expression reads, `conditions` works out when it is true, and this module lays
the result out. `answers` and `quantities` have the wording.
"""

import re
from dataclasses import dataclass

from crfs.display.skip_rules.answers import Answers, listed
from crfs.display.skip_rules.conditions import ALWAYS, NEVER, Condition, Junction, condition_of
from crfs.display.skip_rules.questions import NoWords, Questions
from crfs.expressions import parse


@dataclass(frozen=True)
class SkipRule:
    """A sentence that says when to answer. If it ends in a colon, `items` is the list that follows."""

    text: str
    items: tuple[str, ...] = ()


def skip_rule(source: str, questions: Questions) -> SkipRule | None:
    """Return the rule for a `show_if` expression, or None if the question is always asked."""
    if not source:
        return None
    try:
        condition = condition_of(source, questions)
    except NoWords:
        return _ask_anyway(source, questions)
    if condition == ALWAYS:
        return None
    if condition == NEVER:
        return SkipRule("Do not answer: this is never asked.")
    if not isinstance(condition, Junction) or _fits_one_sentence(condition):
        return SkipRule(f"Answer only if {_words(condition)}.")
    how_many = "all of these are" if condition.needs_all else "at least one of these is"
    return SkipRule(f"Answer only if {how_many} true:", tuple(map(_words, condition.parts)))


def _ask_anyway(source: str, questions: Questions) -> SkipRule:
    """Return the rule for an expression that has no plain words. A needless answer loses no data."""
    names = [questions.name_of(reference) for reference in sorted(parse(source).references, key=str)]
    inputs = listed(list(dict.fromkeys(names)), "and") or "the date"
    return SkipRule(f"Answer if you can. The online form works out from {inputs} whether this is needed.")


def _fits_one_sentence(junction: Junction) -> bool:
    return len(junction.parts) == 2 and not any(map(_is_compound, junction.parts))


def _is_compound(condition: Condition) -> bool:
    """Return whether the words have their own "and" or "or", which could be misread beside another."""
    if isinstance(condition, Junction):
        return True
    without_labels = re.sub("“[^”]*”", "", _words(condition))
    return " or " in without_labels or " and " in without_labels


def _words(condition: Condition) -> str:
    if isinstance(condition, str):
        return condition
    if isinstance(condition, Answers):
        return condition.words
    parts = [f"({_words(part)})" if _is_compound(part) else _words(part) for part in condition.parts]
    conjunction = " and " if condition.needs_all else " or "
    return conjunction.join(parts)
