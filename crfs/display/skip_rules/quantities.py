"""The words for numbers, dates and texts in an expression, and for a comparison of two of them."""

from dataclasses import dataclass

from lark import ParseTree, Token, Tree

from crfs.definitions.values import DATED
from crfs.display.skip_rules.answers import listed
from crfs.display.skip_rules.questions import NoWords, Question, Questions
from crfs.expressions import parse

# Each is true only if both sides have a value, as the operator is.
RELATIONS = {
    "=": "is",
    "<>": "has a value other than",
    "<": "is less than",
    "<=": "is at most",
    ">": "is more than",
    ">=": "is at least",
}
RELATIONS_IN_TIME = RELATIONS | {
    "<": "is before",
    "<=": "is no later than",
    ">": "is after",
    ">=": "is no earlier than",
}
# The operator that means the same when the two sides change places.
MIRRORED = {"=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
ARITHMETIC = {"+": "plus", "-": "minus", "*": "times", "/": "divided by", "^": "to the power of"}
CHAINS = ("sum", "product", "power")
AGGREGATES = {"sum": "the sum", "mean": "the mean", "min": "the lowest", "max": "the highest"}
CLOCK = {"now": "the present time", "today": "today"}
TIME_UNITS = {"y": "years", "M": "months", "d": "days", "h": "hours", "m": "minutes", "s": "seconds"}


@dataclass(frozen=True)
class Quantity:
    """A value in words. One question's answer has `question`, and a value written out has `literal`."""

    words: str
    is_dated: bool = False
    question: Question | None = None
    literal: str | None = None


def operands_of(tree: ParseTree) -> list[ParseTree]:
    return [child for child in tree.children if isinstance(child, Tree)]


def tokens_of(tree: ParseTree) -> list[str]:
    return [str(child) for child in tree.children if isinstance(child, Token)]


def without_parentheses(tree: ParseTree) -> ParseTree:
    while tree.data == "group":
        [tree] = operands_of(tree)
    return tree


def question_in(tree: ParseTree, questions: Questions) -> Question:
    """Return the question that a reference in the parse tree reads."""
    [reference] = parse("".join(tokens_of(tree))).references
    return questions.find(reference)


def comparison_words(left: Quantity, symbol: str, right: Quantity) -> str:
    """Return a comparison in words. A literal comes second, with the field's unit or label for it."""
    if left.literal is not None and right.literal is None:
        return comparison_words(right, MIRRORED[symbol], left)
    relations = RELATIONS_IN_TIME if left.is_dated or right.is_dated else RELATIONS
    field = left.question.field if left.question else None
    value = right.words
    if field and right.literal is not None:
        if symbol in ("=", "<>") and right.literal in field.options:
            value = f"“{field.options[right.literal]}”"
        elif field.unit:
            value = f"{right.literal} {field.unit}"
    return f"{left.words} {relations[symbol]} {value}"


def quantity_of(tree: ParseTree, questions: Questions) -> Quantity:
    """Return a value in words, or raise NoWords. The cases are the rules and aliases of the grammar."""
    tree = without_parentheses(tree)
    tokens = tokens_of(tree)
    operands = operands_of(tree)
    match tree.data:
        case "number":
            return Quantity(tokens[0], literal=tokens[0])
        case "text":
            text = tokens[0][1:-1]
            if not text:
                raise NoWords
            return Quantity(f"“{text}”", literal=text)
        case "reference":
            question = question_in(tree, questions)
            # Paper shows no codes to calculate with, and a column is not one value.
            if question.options or question.is_column:
                raise NoWords
            return _answer_to(question)
        case "negative":
            words = f"-{_term(operands[0], questions).words}"
            return Quantity(words, literal=words if operands[0].data == "number" else None)
        case "sum" | "product" | "power":
            words = _term(operands[0], questions).words
            for symbol, operand in zip(tokens, operands[1:], strict=True):
                words += f" {ARITHMETIC[symbol]} {_term(operand, questions).words}"
            return Quantity(words)
        case "call":
            return _call(tokens[0].lower(), operands, questions)
    raise NoWords


def _answer_to(question: Question) -> Quantity:
    is_dated = question.field is None or question.field.type in DATED
    return Quantity(question.name, is_dated=is_dated, question=question)


def _term(tree: ParseTree, questions: Questions) -> Quantity:
    """Return a part of a calculation, in parentheses if it is a calculation itself."""
    quantity = quantity_of(tree, questions)
    if without_parentheses(tree).data in (*CHAINS, "call", "negative"):
        return Quantity(f"({quantity.words})", is_dated=quantity.is_dated)
    return quantity


def _call(name: str, arguments: list[ParseTree], questions: Questions) -> Quantity:
    if name in CLOCK:
        return Quantity(CLOCK[name], is_dated=True)
    if name in AGGREGATES:
        terms = [_aggregated(argument, questions) for argument in arguments]
        words = f"{AGGREGATES[name]} of {listed([term.words for term in terms], 'and')}"
        return Quantity(words, is_dated=all(term.is_dated for term in terms))
    if name == "datediff":
        return _time_between(arguments, questions)
    if name == "dateadd":
        start, amount, unit = arguments
        words = f"{_term(amount, questions).words} {_time_unit(unit)} after {_moment(start, questions)}"
        return Quantity(f"the time {words}", is_dated=True)
    raise NoWords


def _aggregated(tree: ParseTree, questions: Questions) -> Quantity:
    """Return one argument of a function such as sum(), which alone can take a column."""
    if tree.data == "reference":
        question = question_in(tree, questions)
        if question.is_column and not question.options:
            return Quantity(f"all entries of {question.name}", is_dated=_answer_to(question).is_dated)
    return _term(tree, questions)


def _time_between(arguments: list[ParseTree], questions: Questions) -> Quantity:
    start, end, unit, *options = arguments
    amount = f"the number of {_time_unit(unit)}"
    # REDCap's date format, which is text, changes nothing.
    flags = ["".join(tokens_of(option)).lower() for option in options if not _is_date_format(option)]
    if flags == ["true"]:
        return Quantity(f"{amount} from {_moment(start, questions)} to {_moment(end, questions)}")
    if flags in ([], ["false"]):
        return Quantity(f"{amount} between {_moment(start, questions)} and {_moment(end, questions)}")
    raise NoWords


def _text_in(tree: ParseTree) -> str:
    """Return the text of a quoted literal, or an empty string for anything else."""
    return tokens_of(tree)[0][1:-1] if tree.data == "text" else ""


def _is_date_format(tree: ParseTree) -> bool:
    return _text_in(tree) in ("ymd", "mdy", "dmy")


def _time_unit(tree: ParseTree) -> str:
    if _text_in(tree) not in TIME_UNITS:
        raise NoWords
    return TIME_UNITS[_text_in(tree)]


def _moment(tree: ParseTree, questions: Questions) -> str:
    """Return the words for a date argument, which may be the text 'today' or 'now'."""
    return CLOCK.get(_text_in(tree).lower()) or quantity_of(tree, questions).words
