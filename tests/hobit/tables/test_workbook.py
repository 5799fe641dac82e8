import io
import zipfile
from datetime import date, datetime, time

import pytest
from openpyxl import Workbook

from hobit.tables import TableError, limits, read_table

TABLE = [["site", "age"], ["A", 30], ["B", 41]]
SHEET = "xl/worksheets/sheet1.xml"


def workbook(hidden=(), **sheets):
    book = Workbook()
    stream = io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def edited(data, old, new):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as before, zipfile.ZipFile(stream, "w") as after:
        assert old in before.read(SHEET)
        for name in before.namelist():
            after.writestr(name, before.read(name).replace(old, new) if name == SHEET else before.read(name))
    return stream.getvalue()


def read(data):
    return read_table(data, name="a.xlsx", columns=["site", "age"])


def ages(data):
    return [row.text("age") for row in read(data).rows]


def test_the_table_is_found_on_any_sheet_below_a_title():
    rows = [["Cohort"], [], [None, " Site", "AGE"], [None, "A", 30, "a note"], [], [None, "B", "x"]]
    first, second = read(workbook(Notes=[["Read me"]], Data=rows)).rows
    assert (first.number, first.text("site"), first.whole_number("age")) == (4, "A", 30)
    with pytest.raises(TableError, match=r"a\.xlsx, sheet 'Data', row 6, column 'age'"):
        second.decimal("age")


def test_two_sheets_with_the_columns_are_refused():
    with pytest.raises(TableError, match="'Old' and 'New' both have the columns"):
        read(workbook(Old=TABLE, New=TABLE))


def test_a_hidden_copy_and_an_empty_template_are_passed_over():
    assert ages(workbook(Template=TABLE[:1], Old=TABLE[:2], New=TABLE, hidden=["Old"])) == ["30", "41"]


def test_a_missing_column_is_reported_for_the_likeliest_sheet():
    with pytest.raises(TableError, match="sheet 'Data': The table has no column named 'age'"):
        read(workbook(Notes=[["a", "b", "c"]], Data=[["site", "years"]]))


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.1 + 0.7, "0.8"),
        (1e-7, "0.0000001"),
        (2.0, "2"),
        (True, "TRUE"),
        (date(2026, 3, 4), "2026-03-04"),
        (datetime.fromisoformat("2026-03-04T00:00"), "2026-03-04T00:00:00"),
        (time(23, 56), "23:56:00"),
        ("two_x000D_\nlines", "two\nlines"),
    ],
)
def test_a_typed_cell_becomes_plain_text(value, text):
    assert ages(workbook(Data=[TABLE[0], ["A", value]])) == [text]


def test_a_numeric_cell_keeps_its_value_beside_text_with_a_decimal_comma():
    rows = read(workbook(Data=[TABLE[0], ["A", 1.125], ["B", "2,5"]])).rows
    assert [row.decimal("age") for row in rows] == [1.125, 2.5]


@pytest.mark.parametrize(
    ("saved", "text"), [(b"><f>1+1</f><v>2</v>", "2"), (b' t="str"><f>""</f><v></v>', "")]
)
def test_a_formula_gives_its_saved_result(saved, text):
    data = workbook(Data=[TABLE[0], ["A", 77]])
    assert ages(edited(data, b' t="n"><v>77</v>', saved)) == [text]


@pytest.mark.parametrize(("value", "cause"), [("=1+1", "no result yet"), ("#DIV/0!", "formula error")])
def test_a_formula_without_a_good_result_is_refused(value, cause):
    with pytest.raises(TableError, match=f"row 2, column 'age': .*{cause}"):
        ages(workbook(Data=[TABLE[0], ["A", value]]))


def test_a_sheet_that_understates_its_size_is_read_in_full():
    assert ages(edited(workbook(Data=TABLE), b'ref="A1:B3"', b'ref="A1:A1"')) == ["30", "41"]


def test_a_damaged_workbook_is_refused():
    data = workbook(Data=TABLE)
    for damaged in (data[:500], edited(data, b"</sheetData>", b"")):
        with pytest.raises(TableError, match="workbook is damaged"):
            read(damaged)


def test_another_kind_of_archive_is_refused():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("content.xml", "<table/>")
    with pytest.raises(TableError, match="not an XLSX workbook"):
        read(stream.getvalue())


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ("MAX_UNZIPPED_BYTES", "unzips to"),
        ("MAX_SHEETS", "sheets"),
        ("MAX_ROWS", "rows"),
        ("MAX_CELLS", "cells"),
    ],
)
def test_a_workbook_past_a_limit_is_refused(monkeypatch, limit, cause):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(TableError, match=cause):
        read(workbook(Data=TABLE, Notes=[]))
