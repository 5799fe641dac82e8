"""Works out when an expression is true, as "and" and "or" of plain statements, with no "not" left.

A blank makes a condition neither true nor false, so `not [x]` is not simply the opposite of `[x]`. Each
function therefore takes `wanted`, and returns when the expression is known to be true, or known to be false.
"""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from typing import TypeAlias

from lark import ParseTree

from crfs.definitions.schema import NUMERIC
from crfs.display.skip_rules.answers import Answers, blank_words
from crfs.display.skip_rules.quantities import (
    Quantity,
    comparison_words,
    operands_of,
    quantity_of,
    question_in,
    tokens_of,
    without_parentheses,
)
from crfs.display.skip_rules.questions import NoWords, Question, Questions
from crfs.expressions import Reference, Value, truth
from crfs.expressions.builder import Builder
from crfs.expressions.grammar import read

# The operator that is true exactly when this one is false.
OPPOSITES = {"=": "<>", "<>": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_UNREAD_CLOCK = datetime.min.replace(tzinfo=UTC)


@dataclass(frozen=True)
class Junction:
    """The condition that all of the parts are true, or that at least one is."""

    needs_all: bool
    parts: tuple["Condition", ...]


# A string is a statement that is already in words.
Condition: TypeAlias = Junction | Answers | str

ALWAYS = Junction(needs_all=True, parts=())
NEVER = Junction(needs_all=False, parts=())


@dataclass(frozen=True)
class _OneAnswer:
    """A scope for trying one answer on an expression that reads nothing else, not even the clock."""

    answer: str | None
    now: datetime = _UNREAD_CLOCK
    zone: tzinfo = UTC

    def value(self, reference: Reference, /) -> Value:
        return self.answer


def condition_of(source: str, questions: Questions, *, wanted: bool = True) -> Condition:
    """Return when the expression is true, or when it is false. Raise NoWords if that cannot be said."""
    return _condition(read(source), source, questions, wanted)


def _condition(tree: ParseTree, source: str, questions: Questions, wanted: bool) -> Condition:
    tree = without_parentheses(tree)
    operands = operands_of(tree)
    if tree.data == "opposite":
        return _condition(operands[0], source, questions, not wanted)
    if tree.data in ("both", "either"):
        # De Morgan: an "and" is false when any part is, and an "or" when all are.
        needs_all = (tree.data == "both") == wanted
        return _join(needs_all, [_condition(operand, source, questions, wanted) for operand in operands])
    if tried := _by_trying_each_answer(tree, source, questions, wanted):
        return tried
    if tree.data == "comparison":
        return _comparison(tree, questions, wanted)
    return _nonzero(tree, questions, wanted)


def _by_trying_each_answer(
    tree: ParseTree, source: str, questions: Questions, wanted: bool
) -> Condition | None:
    """Solve an expression that reads nothing, or one question with fixed options. Otherwise return None."""
    builder = Builder(source)
    node = builder.build(tree)
    if builder.uses_clock or len(builder.references) > 1:
        return None

    def is_wanted(answer: str | None) -> bool:
        return truth(node.evaluate(_OneAnswer(answer))) is wanted

    if not builder.references:
        return ALWAYS if is_wanted(None) else NEVER
    [reference] = builder.references
    question = questions.find(reference)
    if not question.options or question.is_column:
        return None
    states = frozenset(filter(is_wanted, question.states))
    return _by_its_inputs(question, states, questions) or _answers(question, states)


def _by_its_inputs(
    question: Question, states: frozenset[str | None], questions: Questions
) -> Condition | None:
    """Return when a calculated yes or no has one result, in terms of the questions behind it, or None.

    Calculated fields are not printed, so a person cannot look the result up.
    """
    field = question.field
    if field is None or not field.calculation or not question.is_on_this_sheet:
        return None
    if states not in ({"1"}, {"0"}):
        return None
    from_its_place = replace(questions, group=field.group)
    result = condition_of(field.calculation, from_its_place, wanted=states == {"1"})
    if not field.show_if:
        return result
    # A hidden field has no result.
    return _join(True, [condition_of(field.show_if, from_its_place), result])


def _answers(question: Question, states: frozenset[str | None]) -> Condition:
    if not states:
        return NEVER
    if states == question.states:
        return ALWAYS
    return Answers(question, states)


def _comparison(tree: ParseTree, questions: Questions, wanted: bool) -> Condition:
    left, right = map(without_parentheses, operands_of(tree))
    symbol = tokens_of(tree)[0].replace("!=", "<>")
    if not wanted:
        symbol = OPPOSITES[symbol]
    # A comparison with '' is the test for a blank, and '' may be on either side.
    for operand, other in ((left, right), (right, left)):
        is_empty_text = other.data == "text" and tokens_of(other)[0] in ("''", '""')
        if is_empty_text and symbol in ("=", "<>") and operand.data == "reference":
            return blank_words(question_in(operand, questions), is_blank=symbol == "=")
    return comparison_words(quantity_of(left, questions), symbol, quantity_of(right, questions))


def _nonzero(tree: ParseTree, questions: Questions, wanted: bool) -> Condition:
    """Return when a number that stands alone is true, which is when it is not 0, or when it is false."""
    quantity = quantity_of(tree, questions)
    field = quantity.question.field if quantity.question else None
    if field is None or field.type not in NUMERIC:
        raise NoWords
    return comparison_words(quantity, "<>" if wanted else "=", Quantity("0", literal="0"))


def _join(needs_all: bool, conditions: list[Condition]) -> Condition:
    """Return the "and" or the "or" of the conditions, as simply as it can be put."""
    parts: list[Condition] = []
    for condition in conditions:
        # This also drops an ALWAYS from an "and" and a NEVER from an "or", since those have no parts.
        if isinstance(condition, Junction) and condition.needs_all == needs_all:
            parts += condition.parts
        else:
            parts.append(condition)

    merged = _one_part_a_question(needs_all, parts)
    decisive = NEVER if needs_all else ALWAYS
    if decisive in merged:
        return decisive
    if len(merged) == 1:
        return merged[0]
    return Junction(needs_all, tuple(merged))


def _one_part_a_question(needs_all: bool, parts: list[Condition]) -> list[Condition]:
    """Merge the parts that are about the same question's answers, and drop those that are repeated."""
    merged: list[Condition] = []
    positions: dict[Reference, int] = {}
    states: dict[Reference, frozenset[str | None]] = {}
    for part in parts:
        if not isinstance(part, Answers):
            if part not in merged:
                merged.append(part)
            continue
        reference = part.question.reference
        if reference not in positions:
            positions[reference] = len(merged)
            states[reference] = part.states
            merged.append(part)
            continue
        if needs_all:
            states[reference] &= part.states
        else:
            states[reference] |= part.states
        merged[positions[reference]] = _answers(part.question, states[reference])
    return merged
