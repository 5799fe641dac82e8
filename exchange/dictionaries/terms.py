"""Pieces of a translated expression, and what is known of their values."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import Enum, IntEnum

from crfs.expressions.grammar import MAX_LENGTH
from crfs.expressions.moments import as_moment
from crfs.expressions.values import as_number
from exchange.dictionaries.choices import Choices
from exchange.dictionaries.notes import NotCarried
from exchange.dictionaries.syntax import TOO_LONG


class Kind(Enum):
    """The type of a term's value. Each is named as a message would name it."""

    NUMBER = "a number"
    # Free text and mixed codes, which may or may not read as a number.
    TEXT = "text"
    WORD = "a word"
    DATE = "a date"
    INSTANT = "a date and time"
    BLANK = "a blank"
    CONDITION = "a condition"


MOMENTS = (Kind.DATE, Kind.INSTANT)


class Binding(IntEnum):
    """How tightly a term's outermost operator holds, which decides where it needs parentheses."""

    OR = 1
    AND = 2
    COMPARISON = 3
    SUM = 4
    PRODUCT = 5
    POWER = 6
    ATOM = 7


@dataclass(frozen=True)
class Term:
    """A piece of an expression in our syntax, with what is known of its value."""

    text: str
    kind: Kind
    binding: Binding = Binding.ATOM
    can_be_blank: bool = True
    # The most decimals that it can have, if that is known.
    places: int | None = None
    literal: str | None = None
    # Set for a bare field, or for one of its boxes.
    field: str = ""
    box: str = ""
    choices: Choices | None = None

    def __post_init__(self) -> None:
        # Some translations repeat an operand, so nesting could double the length at each level.
        if len(self.text) > MAX_LENGTH:
            raise NotCarried(TOO_LONG)

    def within(self, binding: Binding) -> str:
        """Returns the text for use as an operand of such an operator, in parentheses if it needs them."""
        if self.binding > binding:
            return self.text
        return f"({self.text})"


def literal(value: str, *, bare: bool = False) -> Term:
    """Returns the term for a constant. It is put in quotes unless it is `bare`."""
    if value in ("", "NaN"):
        return Term("''", Kind.BLANK, places=0, literal="")
    if "'" in value and '"' in value:
        raise NotCarried("It has text with both kinds of quote.")
    if bare:
        text = value
    elif "'" in value:
        text = f'"{value}"'
    else:
        text = f"'{value}'"
    # A negative number needs parentheses wherever a difference would.
    binding = Binding.SUM if text.startswith("-") else Binding.ATOM
    kind = Kind.WORD
    places = 0
    if as_number(value) is not None:
        kind = Kind.NUMBER
        places = len(value.partition(".")[2])
    elif moment := as_moment(value, UTC):
        kind = Kind.INSTANT if isinstance(moment, datetime) else Kind.DATE
    return Term(text, kind, binding, can_be_blank=False, places=places, literal=value)


def numeric(term: Term) -> Term:
    """Returns the term if arithmetic can use it, and otherwise raises NotCarried."""
    if term.kind in (*MOMENTS, Kind.WORD):
        raise NotCarried(f"It uses {term.kind.value} as a number.")
    return term


def words_blanked(term: Term) -> Term:
    """Returns the term as a number. Adding 0 to text gives a blank unless the text is a number."""
    if numeric(term).kind is not Kind.TEXT:
        return term
    return Term(f"{term.within(Binding.SUM)} + 0", Kind.NUMBER, Binding.SUM, places=term.places)


def most_places(terms: Iterable[Term]) -> int | None:
    """Returns the most decimal places that any of the terms can have, or None if that is not known."""
    most = 0
    for term in terms:
        if term.places is None:
            return None
        most = max(most, term.places)
    return most
