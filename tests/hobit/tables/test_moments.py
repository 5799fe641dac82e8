from contextlib import suppress
from datetime import UTC, date, time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hobit.tables import TableError, read_table
from hobit.tables.datetimes import ParsedDateTime, read_datetimes


def read(*texts, expected=()):
    data = "when\tother\n" + "".join(f"{text}\tx\n" for text in texts)
    return read_datetimes(read_table(data.encode(), name="file", columns=["when"]).rows, ["when"], expected)


@pytest.mark.parametrize(
    "text",
    [
        "2020-05-15 15:00", "2020-05-15T15:00:00", "2020/5/15 1500", "15/05/20 15:00", "5/15/2020 3:00 PM", "15.05.2020 15.00",
        "15-May-20 15:00", "15 May 2020, 15h00", "May 15, 2020 3 pm", "15MAY2020 15:00", "2020-05-15 14:59:59.999",
    ],
)  # fmt: skip
def test_a_date_and_time_reads_the_same_in_any_spelling(text):
    assert read(text) == [ParsedDateTime(date(2020, 5, 15), time(15))]


def test_a_time_or_a_date_can_stand_alone_and_an_offset_is_kept():
    assert read("12:00 AM", "0300", "7", "2020-05-15", "2020-05-15 24:00", "2020-05-15T15:00Z") == [
        *(ParsedDateTime(None, time(hour)) for hour in (0, 3, 7)),
        ParsedDateTime(date(2020, 5, 15), None),
        ParsedDateTime(date(2020, 5, 16), time(0)),
        ParsedDateTime(date(2020, 5, 15), time(15, tzinfo=UTC)),
    ]


def test_the_column_or_the_expected_dates_settle_which_is_the_month():
    assert read("03/04/2026", "13/04/2026")[0].day == date(2026, 4, 3)
    assert read("03/04/2026", "03/14/2026")[0].day == date(2026, 3, 4)
    assert read("3/3/2026", "3/4/2026", expected=[date(2026, 3, 3), date(2026, 3, 4)])[1].day == date(
        2026, 3, 4
    )
    assert read("03/04/2026", expected=[date(2026, 4, 3)])[0].day == date(2026, 4, 3)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (
            ["04/04/2026", "03/04/2026"],
            "row 3, column 'when': '03/04/2026' could have the day or the month first",
        ),
        (["03/14/2026", "14/03/2026"], "row 3, column 'when': '14/03/2026' has the day first"),
        (["25:00"], "row 2.*is not a date and time"),
        (["2026-02-30 10:00"], "is not a date and time"),
        ([""], "is not a date and time"),
    ],
)
def test_what_cannot_be_settled_is_a_question_naming_row_and_column(texts, message):
    with pytest.raises(TableError, match=message):
        read(*texts)


@given(st.text("0123456789/-.: +tzpmay", max_size=25))
def test_no_text_crashes_the_reader_or_gives_an_early_year(text):
    with suppress(TableError):
        assert all(parsed.day is None or parsed.day.year >= 1900 for parsed in read(text))
