"""Arithmetic on dates."""

from datetime import date, timedelta

from hypothesis import given
from hypothesis import strategies as st

from hobit.common.dates import months_later


@given(st.dates(date(2000, 1, 1), date(2100, 1, 1)), st.integers(0, 120))
def test_months_later_keeps_the_day_unless_the_month_is_too_short(day, months):
    end = months_later(day, months)
    assert (end.year - day.year) * 12 + end.month - day.month == months
    assert end.day == day.day or (end.day < day.day and (end + timedelta(days=1)).day == 1)
