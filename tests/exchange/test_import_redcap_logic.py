"""Translations are judged by what our evaluator makes of them."""

import operator
import random
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from crfs.expressions import parse, truth
from exchange.dictionaries.choices import Choices
from exchange.dictionaries.logic import Target, branching, calculation
from exchange.dictionaries.notes import NotCarried
from exchange.dictionaries.terms import Kind, Term


def target(name, kind, codes=(), boxes=False):
    choices = Choices({code: code for code in codes}, dict.fromkeys(codes, "Label")) if codes else None
    return Target(Term(f"[{name}]", kind, field=name, choices=choices), boxes)


TARGETS = {
    "a": target("a", Kind.NUMBER, ["0", "1", "-1"]),
    "mixed": target("mixed", Kind.TEXT, ["1", "unk"]),
    "box": target("box", Kind.TEXT, ["1", "2", "-9", "A"], boxes=True),
    "x": target("x", Kind.NUMBER),
    "y": target("y", Kind.NUMBER),
    "note": target("note", Kind.TEXT),
    "day": target("day", Kind.DATE),
    "at": target("at", Kind.INSTANT),
}


@dataclass
class Answers:
    given: dict
    now = datetime(2026, 1, 1, tzinfo=UTC)
    zone = UTC

    def value(self, reference):
        value = self.given.get(reference.field)
        if value is not None and reference.code:
            return Decimal(reference.code in value)
        return Decimal(value) if isinstance(value, int) else value


def is_shown(source, answers):
    return truth(parse(branching(source, TARGETS).source).evaluate(Answers(answers))) is True


def result(source, answers):
    value = parse(calculation(source, Kind.NUMBER, TARGETS).source).evaluate(Answers(answers))
    return Decimal(value) if isinstance(value, str) else value


@pytest.mark.parametrize(
    ("source", "answers", "shown"),
    [
        ("[a] <> '1'", {}, True),
        ("[a] != 1", {"a": "1"}, False),
        ("[a] = '0'", {}, False),
        ("[a] == 1.0", {"a": "1"}, True),
        ("[a] = -1", {"a": "-1"}, True),
        ("[a] = true", {"a": "1"}, True),
        ("[a] = '7'", {"a": "1"}, False),
        ("[a] <> '7'", {}, True),
        ('[A] = "" AND [x] = "NaN"', {}, True),
        ("[box(2)] = '1'", {"box": ["2"]}, True),
        ("[box(2)] = '1'", {}, False),
        ("[box(2)] = '0'", {}, True),
        ("[box(2)] <> '1'", {}, True),
        ("[box(2)] = ''", {}, False),
        ("[box(_9)] && [box(a)]", {"box": ["-9", "A"]}, True),
        ("[x] < 5", {}, False),
        ("not([x] < 5)", {}, True),
        ("!([note] > 5)", {"note": "many"}, True),
        ("[x] = [y]", {}, True),
        ("[x] <> [y]", {"x": 1}, True),
        ("[x] = 1 or [x] = 2 and [y] = 3", {"x": 1}, True),
        ("([x] = 1 || [x] = 2) and [y] = 3", {"x": 1}, False),
        ("[mixed] = ‘unk’ // a comment\n# another", {"mixed": "unk"}, True),
        ('[note] = "it\'s #1"', {"note": "it's #1"}, True),
        ("[day] >= '2020-01-01'", {"day": date(2020, 1, 1)}, True),
        ("[event-name][x][current-instance] = 1", {"x": 1}, True),
        ("isblankormissingcode([x]) and isnumber([note])", {"note": "2.5"}, True),
    ],
)
def test_branching_logic_shows_what_redcap_shows(source, answers, shown):
    assert is_shown(source, answers) is shown


@pytest.mark.parametrize(
    ("source", "answers", "expected"),
    [
        ("round(([x]*10000)/(([y])^(2)),1)", {"x": 70, "y": 175}, Decimal("22.9")),
        ("[x] + [y]", {"x": 1}, None),
        ("[x] - (3 - +1) / (2 * 2)", {"x": 1}, Decimal("0.5")),
        ("(-2)^2 - -2^2", {}, 8),
        ("if([a] = '1', 5, 6)", {}, 6),
        ("if([x] > 1, 5, '')", {}, None),
        ("if([x] > 1, 5, 'none')", {}, None),
        ("[box(1)] + [box(2)]", {}, 0),
        ("([x] > 1) + ([y] > 1)", {"x": 2}, 1),
        ("sum([mixed], [x], [y])", {"mixed": "unk", "x": 2}, 2),
        ("datediff([day], [at], 'd')", {"day": date(2020, 1, 1), "at": datetime(2020, 1, 2, 12, tzinfo=UTC)}, Decimal("1.5")),
        ("datediff([day], '01-02-2020', 'd', 'dmy', true)", {"day": date(2020, 2, 3)}, -2),
        ("datediff([day], '01-02-2020', 'd', 'mdy')", {"day": date(2020, 2, 3)}, 32),
    ],
)  # fmt: skip
def test_a_calculation_gives_what_redcap_gives(source, answers, expected):
    assert result(source, answers) == expected


def test_ordinary_logic_stays_as_it_was_written():
    source = "[a] = '1' and ([box(2)] = '1' or [x] >= 18)"
    assert branching(source, TARGETS).source == source


@pytest.mark.parametrize(
    ("source", "why"),
    [
        ("[visit_1_arm_1][a] = '1'", "names an event or instance"),
        ("[x][2] = 1", "names an event or instance"),
        ("[event-name] = 'x'", r"\[event-name\] is not a field"),
        ("[box] = '1'", "one box at a time"),
        ("[box(3)] = '1'", "a box that the field does not have"),
        ("contains([note], 'a')", r"no function contains\(\)"),
        ("if([a] = 1, 2)", "wrong number of arguments"),
        ("datediff([day], 'today', 'y') > 18", "today's date"),
        ("[day] < today", "today's date"),
        ("datediff([note], [day], 'd') > 1", "as a date"),
        ("[note] > '12:00'", "compares text with a word"),
        ("[day] + 1 > 2", "a date as a number"),
        ("[a] = yes", "neither in"),
        ("[a] = '1", "at character 7"),
        ("([a] = 1", "unfinished"),
        ("1 < [x] < 3", "stray '<'"),
        pytest.param("-" * 5000 + "1", "nested more than 64", id="deep"),
        pytest.param("[x] = 1 or " * 1000 + "1", "longer than 10,000", id="long"),
        pytest.param("if([y] = " * 25 + "[x]" + ", [x], 1)" * 25, "longer than 10,000", id="doubling"),
    ],
)
def test_logic_without_a_counterpart_is_refused_with_the_reason(source, why):
    with pytest.raises(NotCarried, match=why):
        branching(source, TARGETS)


ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
SUMS = {"+": operator.add, "-": operator.sub, "*": operator.mul}


def random_number(rng, depth):
    """REDCap's text, and a function that gives its value by REDCap's rules. None is a blank."""
    kind = rng.choice(["field", "field", "box", "constant", *["math", "if", "sum", "truth"] * bool(depth)])
    if kind == "field":
        name = rng.choice("axy")
        return f"[{name}]", lambda answers: None if answers[name] is None else int(answers[name])
    if kind == "box":
        code = rng.choice("12")
        return f"[box({code})]", lambda answers: int(code in (answers["box"] or []))
    if kind == "constant":
        number = rng.randint(-1, 2)
        return rng.choice([f"{number}", f"'{number}'"]), lambda answers: number
    (left, f) = random_number(rng, depth - 1)
    (right, g) = random_number(rng, depth - 1)
    if kind == "math":
        symbol = rng.choice(list(SUMS))
        return (
            f"({left} {symbol} {right})",
            lambda a: None if None in (f(a), g(a)) else SUMS[symbol](f(a), g(a)),
        )
    if kind == "sum":
        return f"sum({left}, {right})", lambda a: None if f(a) is g(a) is None else (f(a) or 0) + (g(a) or 0)
    condition, holds = random_condition(rng, depth - 1)
    if kind == "if":
        return f"if({condition}, {left}, {right})", lambda a: f(a) if holds(a) else g(a)
    return f"({condition})", lambda a: int(holds(a))


def random_condition(rng, depth):
    kind = rng.choice(["=", "<>", "order", "blank", *["and", "or", "not"] * bool(depth)])
    if kind in ("and", "or", "not"):
        (left, f) = random_condition(rng, depth - 1)
        (right, g) = random_condition(rng, depth - 1)
        if kind == "not":
            return f"not({left})", lambda a: not f(a)
        return f"({left} {kind} {right})", lambda a: (all if kind == "and" else any)([f(a), g(a)])
    (left, f) = random_number(rng, depth)
    (right, g) = random_number(rng, depth)
    if kind == "blank":
        return f"{left} = ''", lambda a: f(a) is None
    if kind == "order":
        symbol = rng.choice(list(ORDERS))
        return f"{left} {symbol} {right}", lambda a: None not in (f(a), g(a)) and ORDERS[symbol](f(a), g(a))
    return f"{left} {kind} {right}", lambda a: (f(a) == g(a)) == (kind == "=")


@pytest.mark.parametrize(("generate", "evaluate"), [(random_condition, is_shown), (random_number, result)])
def test_random_logic_keeps_its_meaning_whatever_is_blank(generate, evaluate):
    rng = random.Random(1)
    for _ in range(200):
        source, expected = generate(rng, 2)
        for _ in range(5):
            answers = {
                "a": rng.choice([None, "0", "1", "-1"]),
                "x": rng.choice([None, 0, 1]),
                "y": rng.choice([None, 0, 2]),
                "box": rng.choice([None, ["1"], ["1", "2"]]),
            }
            assert evaluate(source, answers) == expected(answers), (source, answers)
