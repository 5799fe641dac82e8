from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hobit.common.numbers import parse_number

quick = settings(derandomize=True, deadline=None, max_examples=150)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("7", "7"),
        ("1,5", "1.5"),
        ("1.50", "1.50"),
        ("\u00a07\u202f", "7"),
        ("\u200e7\ufeff", "7"),
        ("\u22123,25", "-3.25"),
        ("+.5", "0.5"),
        ("5.", "5"),
        ("-0", "0"),
        ("007", "7"),
        ("１２．５", "12.5"),
        ("0,500", "0.500"),
        ("1234,567", "1234.567"),
        ("1.500", "1.500"),
        ("1\u00a0500", "1500"),
        ("1,234.5", "1234.5"),
        ("1.234,5", "1234.5"),
        ("1,234,567", "1234567"),
    ],
)
def test_a_number_is_read_as_its_writer_meant_it(typed, meant):
    assert str(parse_number(typed)) == meant


@pytest.mark.parametrize(
    "typed",
    [
        *["", " ", "A", "1e9", "3.05E+01", "NaN", "inf", "1_0", "0x10", "10²", "½", "٣", "7 mm", "<5", "5%"],
        *["-", ".", "--1", "3-5", "1 5", "1.2.3", "1,23,4", "12,34.5", "1,", "1\n2", "9" * 31],
    ],
)
def test_anything_else_is_refused_with_what_to_type(typed):
    with pytest.raises(ValueError, match=r"Type \w+"):
        parse_number(typed)


def test_a_comma_before_three_digits_is_refused_with_both_readings():
    with pytest.raises(ValueError, match=r"could mean 1500 or 1\.5\. Type 1500 or 1\.5\."):
        parse_number("1,500")


def test_the_advice_for_an_ambiguous_point_is_not_ambiguous_itself():
    with pytest.raises(ValueError, match=r"Type 1234 or 1\.2340\."):
        parse_number("1.234", trust_point=False)


@pytest.mark.parametrize(
    ("typed", "mark", "meant"),
    [("1,500", ",", 1.5), ("1,500", ".", 1500), ("1.500", ",", 1500), ("1.5", ",", 1.5)],
)
def test_a_known_decimal_mark_settles_only_what_is_in_doubt(typed, mark, meant):
    assert parse_number(typed, decimal_mark=mark) == meant


@quick
@given(st.decimals(-(10**9), 10**9, places=3), st.sampled_from(["f", ",f"]))
def test_a_number_survives_being_written_in_either_convention(number, style):
    written = format(number, style)
    assert parse_number(written) == number
    assert parse_number(written.translate(str.maketrans(".,", ",.")), decimal_mark=",") == number


@quick
@given(st.text("0123456789.,+- eE_\u00a0\u2212naif", max_size=8))
def test_any_text_gives_a_finite_number_or_advice(typed):
    try:
        number = parse_number(typed)
    except ValueError as error:
        assert "Type" in str(error)
    else:
        assert isinstance(number, Decimal) and number.is_finite()
