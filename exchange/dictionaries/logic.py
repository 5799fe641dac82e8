"""Translates branching logic and calculations into our expression language."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from lark import ParseTree

from crfs.expressions import ExpressionError, parse
from exchange.dictionaries import conditions
from exchange.dictionaries.functions import CLOCK, called
from exchange.dictionaries.notes import NotCarried
from exchange.dictionaries.syntax import read_logic, subtrees, tokens_of
from exchange.dictionaries.terms import (
    MOMENTS,
    Binding,
    Kind,
    Term,
    literal,
    most_places,
    numeric,
    words_blanked,
)

_FIELD = re.compile(r"\[\s*([^():]*[^():\s])\s*(?:\(([^()]*)\))?(?::value)?\s*\]")
_SYMBOLS = {"==": "=", "!=": "<>"}
_ARITHMETIC = {"added": Binding.SUM, "multiplied": Binding.PRODUCT, "raised": Binding.POWER}


@dataclass(frozen=True)
class Target:
    """What logic needs to know of a field."""

    term: Term
    has_boxes: bool = False


@dataclass(frozen=True)
class Translation:
    source: str
    # The names of the fields that it reads.
    needs: frozenset[str]
    places: int | None
    # Comparisons with a code that the field does not have.
    unknown_code_comparisons: list[str]


def branching(source: str, targets: Mapping[str, Target]) -> Translation:
    translator = _Translator(targets)
    condition = translator.condition(read_logic(source), decide=False)
    return translator.finish(condition)


def calculation(source: str, kind: Kind, targets: Mapping[str, Target]) -> Translation:
    """Translates the formula of a field that holds values of this kind."""
    translator = _Translator(targets)
    term = translator.value(read_logic(source))
    if kind is Kind.NUMBER:
        return translator.finish(words_blanked(term))
    fits_as_text = kind is Kind.TEXT and term.kind not in MOMENTS
    if term.kind not in (kind, Kind.BLANK) and not fits_as_text:
        raise NotCarried(f"It gives {term.kind.value} to a field that holds {kind.value}.")
    return translator.finish(term)


def field_term(brackets: list[str], targets: Mapping[str, Target]) -> Term:
    """Translates a reference such as `[age]` or `[race(2)]`. `targets` is by REDCap's name in lower case."""
    written = "".join(brackets)
    # These two only say "this event" and "this instance", which is what a bare reference means.
    meaningful = [bracket for bracket in brackets if bracket not in ("[event-name]", "[current-instance]")]
    brackets = meaningful or brackets
    if len(brackets) > 1:
        raise NotCarried(f"{written:.220} names an event or instance, and a dictionary defines none.")
    match = _FIELD.fullmatch(" ".join(brackets[0].split()))
    if match is None or match[1].casefold() not in targets:
        raise NotCarried(f"{written:.220} is not a field that was imported.")
    target = targets[match[1].casefold()]
    box_code = match[2]
    if target.has_boxes != (box_code is not None):
        raise NotCarried(f"{written:.220}: a checkbox field, and nothing else, is read one box at a time.")
    if not target.has_boxes:
        return target.term
    choices = target.term.choices
    code = choices.find_box(box_code.strip()) if choices else None
    if not code:
        raise NotCarried(f"{written:.220} names a box that the field does not have.")
    box = f"[{target.term.field}({code})]"
    # In REDCap a box is 0 before the question is answered.
    return Term(f"sum({box}, 0)", Kind.NUMBER, can_be_blank=False, places=0, box=box)


class _Translator:
    def __init__(self, targets: Mapping[str, Target]) -> None:
        self.targets = targets
        self.unknown_code_comparisons: list[str] = []

    def finish(self, term: Term) -> Translation:
        """Checks that our own parser accepts the translation."""
        try:
            references = parse(term.text).references
        except ExpressionError as error:
            raise NotCarried(f"Once translated: {error}") from None
        needs = frozenset(reference.field for reference in references)
        return Translation(term.text, needs, term.places, self.unknown_code_comparisons)

    def condition(self, tree: ParseTree, *, decide: bool) -> Term:
        """Translates a tree that is used as true or false. Any number but 0 counts as true."""
        term = self._term(tree, decide)
        if term.kind is Kind.CONDITION:
            return term
        if term.kind is not Kind.NUMBER:
            raise NotCarried(f"It uses {term.kind.value} as a condition.")
        size = Term(f"abs({term.text})", Kind.NUMBER, can_be_blank=term.can_be_blank)
        return conditions.compared(size, ">", literal("0", bare=True), decide=decide)

    def value(self, tree: ParseTree) -> Term:
        """Translates a tree that is used as a value. A condition counts as 1 or 0."""
        term = self._term(tree, decide=True)
        if term.kind is not Kind.CONDITION:
            return term
        return Term(f"if({term.text}, 1, 0)", Kind.NUMBER, can_be_blank=False, places=0)

    def _term(self, tree: ParseTree, decide: bool) -> Term:
        operands = subtrees(tree)
        tokens = tokens_of(tree)
        match tree.data:
            case "any" | "all":
                binding = Binding.OR if tree.data == "any" else Binding.AND
                terms = [self.condition(operand, decide=decide) for operand in operands]
                return conditions.joined(binding, terms)
            case "not":
                return conditions.negated(self.condition(operands[0], decide=True))
            case "compared":
                left, right = map(self.value, operands)
                return self._comparison(left, _SYMBOLS.get(tokens[0], tokens[0]), right, decide)
            case "added" | "multiplied" | "raised":
                terms = [self.value(operand) for operand in operands]
                return _arithmetic(_ARITHMETIC[tree.data], tokens, terms)
            case "minus":
                return _negative(self.value(operands[0]))
            case "number":
                return literal(tokens[0], bare=True)
            case "text":
                return literal(tokens[0][1:-1])
            case "field":
                return field_term(tokens, self.targets)
            case "call":
                return self._call(tokens[0].lower(), operands)
            case _:
                return _word(tokens[0])

    def _call(self, name: str, operands: list[ParseTree]) -> Term:
        arguments = []
        for position, operand in enumerate(operands):
            if name == "if" and position == 0:
                arguments.append(self.condition(operand, decide=True))
            else:
                arguments.append(self.value(operand))
        return called(name, arguments)

    def _comparison(self, left: Term, symbol: str, right: Term, decide: bool) -> Term:
        is_equality = symbol in ("=", "<>")
        # What follows expects a literal on the right, so swap the sides.
        if is_equality and left.literal is not None:
            original_left = left
            left = right
            right = original_left
        if (right.literal or "").casefold() in ("today", "now") and left.kind in MOMENTS:
            raise NotCarried(CLOCK)
        if is_equality and left.choices and right.literal:
            code = left.choices.find(right.literal)
            if code is None:
                self.unknown_code_comparisons.append(f"{left.text} {symbol} {right.text}")
                return conditions.constant(symbol == "<>")
            right = literal(code)
        return conditions.compared(left, symbol, right, decide=decide)


def _arithmetic(binding: Binding, symbols: list[str], terms: list[Term]) -> Term:
    operands = [numeric(term).within(binding) for term in terms]
    text = operands[0]
    for symbol, operand in zip(symbols, operands[1:], strict=True):
        text += f" {symbol} {operand}"
    # A quotient or a power can have any number of decimal places, and a product has those of all factors.
    places = None
    if "/" not in symbols and "^" not in symbols:
        places = most_places(terms)
    if places and binding is Binding.PRODUCT:
        places = sum(term.places or 0 for term in terms)
    return Term(text, Kind.NUMBER, binding, places=places)


def _negative(term: Term) -> Term:
    if term.text[0].isdigit() and term.literal == term.text:
        return literal(f"-{term.text}", bare=True)
    return Term(f"-{numeric(term).within(Binding.POWER)}", Kind.NUMBER, Binding.SUM, places=term.places)


def _word(word: str) -> Term:
    lower_case = word.lower()
    if lower_case == "true":
        return replace(literal("1"), text="true")
    if lower_case == "false":
        return replace(literal("0"), text="false")
    if lower_case in ("today", "now"):
        raise NotCarried(CLOCK)
    raise NotCarried(f"The word '{word:.60}' is neither in [ ] nor in quotes.")
