"""A date with the year last is accepted only if it can mean one day."""

from datetime import UTC, date, timedelta

import pytest

from crfs.entry.dates import parse_date, parse_partial_date, parse_partial_instant


@pytest.mark.parametrize("layout", ["%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y"])
def test_no_day_of_a_year_is_misread(layout):
    for offset in range(366):
        day = date(2024, 1, 1) + timedelta(offset)
        typed = day.strftime(layout)
        if day.day > 12 or day.day == day.month:
            assert parse_date(typed) == day
        else:
            with pytest.raises(ValueError, match=f"could be .*{day}"):
                parse_date(typed)


def test_an_onset_takes_the_same_dates():
    assert parse_partial_instant("12/24/2026", "", "", UTC) == "2026-12-24"
    assert parse_partial_instant("12/24/2026", "0315", "", UTC) == "2026-12-24T03:15:00+00:00"
    with pytest.raises(ValueError, match="could be 4 Mar 2026 or 3 Apr 2026"):
        parse_partial_date("3/4/2026")


@pytest.mark.parametrize("typed", ["13/13/2026", "02/30/2026", "12/24/26", "12/24/0026"])
def test_an_impossible_day_or_a_short_year_is_refused(typed):
    with pytest.raises(ValueError, match="is not a date"):
        parse_date(typed)
