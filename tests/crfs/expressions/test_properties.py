import string
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import product
from random import Random

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from crfs.expressions import ExpressionError, parse
from crfs.expressions.functions import FUNCTIONS
from tests.crfs.expressions.scope import CHICAGO, NOW, Fields, evaluate

seeded = settings(derandomize=True, deadline=None, max_examples=100, suppress_health_check=list(HealthCheck))

OPERATORS = ["or", "and", "=", "<>", "!=", "<", "<=", ">", ">=", "+", "-", "*", "/", "^"]
PIECES = [*OPERATORS, *FUNCTIONS, *"()[],'\". \n1", "not", "true", "[a]", "[v][a(1)]", "''", "'d'", "2.5"]
CHARACTERS = string.printable + "\x00\xa0\ud800‘é٣²ſ"
AWKWARD = [
    *[None, True, "", "1", "x", "9" * 200, "0000-00-00", "9999-12-31 23:59", "d", "M", "s", "core", "poor"],
    *map(Decimal, ["0", "1", "-1", "0.5", "9e99", "-9e99", "1e-999999", "1e999999", "sNaN", "Infinity"]),
    *[date.min, date.max, NOW, datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=CHICAGO)],
    *[(), (None, Decimal(1), "x"), (date.max, NOW)],
]

values = st.sampled_from(AWKWARD) | st.decimals() | st.dates() | st.integers().map(str)
instants = st.integers(0, 2 * 365 * 86_400).map(lambda s: (NOW + timedelta(seconds=s)).astimezone(CHICAGO))
formulas = st.recursive(
    st.sampled_from(["[a]", "[b]", "''", "2", "now()"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(OPERATORS), inner)
        | st.builds("{}({})".format, st.sampled_from(["-", "sqrt", "round", "max"]), inner)
        | st.builds("if(not {}, {}, {})".format, inner, inner, inner)
    ),
    max_leaves=8,
)


def is_storable(value):
    if isinstance(value, Decimal):
        return value.is_finite()
    return value is None or (isinstance(value, bool | str | date) and value != "")


@settings(seeded, max_examples=300)
@given((st.lists(st.sampled_from(CHARACTERS)) | st.lists(st.sampled_from(PIECES))).map("".join))
def test_any_text_parses_or_raises_an_expression_error(source):
    with suppress(ExpressionError):
        assert is_storable(evaluate(source))


@seeded
@given(st.integers(0, 80), st.integers(0, 8), st.sampled_from(PIECES))
def test_a_damaged_expression_parses_or_raises_an_expression_error(at, cut, piece):
    source = "if([v][a(1)] <> '', datediff([b], 'today', 'd', 'mdy', true), -round(2 ^ [c], 1))"
    with suppress(ExpressionError):
        assert is_storable(evaluate(source[:at] + piece + source[at + cut :]))


@seeded
@given(formulas, values, values)
def test_no_formula_raises_on_any_data(source, a, b):
    assert is_storable(evaluate(source, a=a, b=b))


@pytest.mark.parametrize("symbol", OPERATORS)
def test_no_operator_raises_on_awkward_operands(symbol):
    for a, b in product(AWKWARD, AWKWARD):
        assert is_storable(evaluate(f"[a] {symbol} [b]", a=a, b=b))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_function_raises_on_awkward_arguments(name):
    function = FUNCTIONS[name]
    random = Random(1)
    for count in function.counts or (1, 3):
        arguments = ["'ymd'" if (name, count, n) == ("datediff", 5, 3) else f"[{n}]" for n in range(count)]
        expression = parse(f"{name}({', '.join(arguments)})")
        for _ in range(1000):
            row = {str(n): random.choice(list(function.codes.get(n, AWKWARD))) for n in range(count)}
            assert is_storable(expression.evaluate(Fields(row))), row


@seeded
@given(instants, st.integers(-(10**7), 10**7), st.sampled_from("hms"))
def test_datediff_undoes_dateadd_across_clock_changes(start, amount, unit):
    source = f"datediff([at], dateadd([at], [n], '{unit}'), '{unit}', true)"
    assert evaluate(source, at=start, n=amount) == amount


@seeded
@given(st.decimals(-1000, 1000, places=3), st.decimals(-1000, 1000, places=3))
def test_a_number_and_its_text_calculate_alike_and_exactly(a, b):
    assert evaluate("[a] + [b] - [b] = [c]", a=a, b=str(b), c=str(a)) is True
