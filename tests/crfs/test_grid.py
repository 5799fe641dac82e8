"""The hourly grid, and filling it from a table."""

import io
from datetime import UTC, datetime

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from openpyxl import Workbook

from crfs.actions import EntryRefused
from crfs.models import Record
from hobit import clock
from tests.helpers import enroll, inputs_of, save

# 12:20 at the site, so that the day's rows run from 12:00 on 3 April, which is 17:00 UTC.
RANDOMIZED = datetime(2025, 4, 3, 17, 20, tzinfo=UTC)
NOON = "hours.t202504031700"
ONE = "hours.t202504031800"
EXPECTED = {
    f"{NOON}.icp": "12.5",
    f"{NOON}.map": "80",
    f"{NOON}.fio2": 40,
    f"{ONE}.icp": "22",
    f"{ONE}.oxygen_mode": "collar",
}


def workbook():
    book = Workbook()
    content = io.BytesIO()
    book.active.append(["Bedside monitor"])
    book.active.append(["Date/Time", "ICP (mmHg)", "MAP (mmHg)", "FiO₂ (%)", "Mode"])
    book.active.append([datetime.fromisoformat("2025-04-03 12:00"), 12.5, 80, 40, None])
    book.active.append([datetime.fromisoformat("2025-04-03 12:59:59.900"), 22, None, None, "Trach collar"])
    book.save(content)
    return content.getvalue()


@pytest.fixture
def grid(coordinator, browse):
    class Grid:
        def __init__(self, randomized=RANDOMIZED, user=coordinator):
            with clock.pretend(randomized):
                self.subject = enroll(user).subject
            self.client = browse(user.username)
            self.address = f"/subjects/{self.subject}/forms/day1/hourly/"

        def upload(self, content, **typed):
            file = SimpleUploadedFile(
                "readings.csv", content.encode() if isinstance(content, str) else content
            )
            sent = inputs_of(self.client.get(self.address)) | typed | {":do": "upload:hours", ":file": file}
            return self.client.post(self.address, sent)

        def save(self, page):
            self.client.post(self.address, inputs_of(page) | {":do": "draft"})
            return Record.objects.get(form="hourly").values

    return Grid


@pytest.mark.parametrize(
    "content",
    [
        "time,icp,map,fio2,oxygen_mode\n2025-04-03 12:00,12.5,80,40,\n2025-04-03 13:00,22,,,collar\n",
        "Date;Time;ICP;MAP;FiO2;Mode\r\n03/04/2025;12:00;12,5;80,00;40%;NA\r\n03/04/2025;13:00;22;-;;TRACH COLLAR\r\n".encode(
            "utf-16"
        ),
        "Hour,ICP,MAP,FiO2,Mode\n12:00 PM,12.5,80,40,\n\n1:00 PM,22,,,Trach collar\n",
        "timestamp,icp,map,fio2,mode\n2025-04-03T18:00Z,22,,,collar\n2025-04-03T13:00-04:00,12.5,80,40,\n",
        workbook(),
    ],
    ids=["clean", "european", "times only", "offsets", "xlsx"],
)
def test_an_upload_is_previewed_and_stored_only_on_saving(content, grid):
    day = grid()
    preview = day.upload(content)
    assert "fills 5 cells" in preview.text
    assert not Record.objects.filter(form="hourly").exists()
    assert day.save(preview) == EXPECTED


def test_the_preview_lists_what_it_replaces_and_skips_and_keeps_what_was_typed(grid):
    day = grid()
    content = (
        "time,icp,map,pulse\n2025-04-03 12:00,15,,70\n2025-04-03 12:15,16,,70\n2025-04-05 12:00,17,,70\n"
    )
    preview = day.upload(content, **{f"{NOON}.icp": "9", f"{NOON}.map": "85"})
    upload = preview.context["upload"]
    assert upload.replaced == [("ICP (3 Apr 12:00 CDT)", "9", "15")]
    assert (upload.skipped_rows, upload.skipped_columns) == ([3, 4], ["pulse"])
    assert day.save(preview) == {f"{NOON}.icp": "15", f"{NOON}.map": "85"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("icp,map\n1,2\n", "no column named time"),
        ("time,pulse\n12:00,70\n", "No column is named ICP"),
        ("time,ICP (kPa)\n12:00,2\n", "should be in mmHg"),
        ("time,icp\n12:00,1\n12:00,2\n", "row 3, column 'time': Row 2 has the same time"),
        ("time,icp\nnoonish,1\n", "row 2, column 'time': 'noonish' is not a date and time"),
        (
            "time,icp\n2024-01-01 12:00,1\n",
            "No row is on one of this form's hours, 3 Apr 2025, 12:00 CDT to 4 Apr 2025, 11:00 CDT",
        ),
        ("time,icp\n00:00,1\n11:00,1\n12:00,1\n", "day starts at 12:00, so these times fall on two dates"),
        ("time,icp\n", "No row is on one"),
        (b"%PDF-1.7", "This is a PDF"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused_with_its_cause(content, cause, grid):
    page = grid().upload(content, **{f"{NOON}.icp": "9"})
    assert cause in page.context["upload_error"]
    assert inputs_of(page)[f"{NOON}.icp"] == ["9"]


def test_a_wrong_value_in_a_file_is_refused_beside_its_cell(grid):
    page = grid().upload("time,icp,fio2\n12:00,high,0.4\n")
    assert "is not a number" in page.text and "FiO₂: This must be from 21 to 100 %" in page.text


def test_the_hour_that_came_twice_has_two_rows_which_a_file_fills_in_order(grid):
    day = grid(datetime(2024, 11, 3, 5, 10, tzinfo=UTC))
    assert "came twice" in day.upload("time,icp\n01:00,5\n").context["upload_error"]
    preview = day.upload("time,icp\n01:00,5\n01:00,6\n")
    assert "3 Nov 01:00 CDT" in preview.text and "3 Nov 01:00 CST" in preview.text
    assert day.save(preview) == {"hours.t202411030600.icp": "5", "hours.t202411030700.icp": "6"}


def test_rows_are_on_the_sites_hours_where_its_zone_is_off_by_half_an_hour(grid, user):
    day = grid(user=user("coordinator3"))
    assert day.save(day.upload("time,icp\n15:00,5\n")) == {"hours.t202504031730.icp": "5"}


def test_an_hour_that_has_not_come_takes_no_value(grid, coordinator):
    subject = grid().subject
    with clock.pretend(RANDOMIZED), pytest.raises(EntryRefused, match=f"{ONE}.icp: This lies in the future"):
        save(subject, "day1", "hourly", {f"{NOON}.icp": "5", f"{ONE}.icp": "5"}, coordinator, submit=False)


def test_later_hours_join_a_submitted_grid_without_a_reason_but_a_change_needs_one(grid, coordinator):
    subject = grid().subject
    typed = {"icp_monitored": "1", "icp_drain": "closed", f"{NOON}.icp": "5"}
    save(subject, "day1", "hourly", typed, coordinator)
    save(subject, "day1", "hourly", typed | {f"{ONE}.icp": "6"}, coordinator)
    with pytest.raises(EntryRefused, match="Give a reason"):
        save(subject, "day1", "hourly", typed | {f"{ONE}.icp": "7"}, coordinator)


def test_saving_with_a_file_chosen_previews_it(grid):
    day = grid()
    file = SimpleUploadedFile("readings.csv", b"time,icp\n12:00,5\n")
    page = day.client.post(
        day.address, inputs_of(day.client.get(day.address)) | {":do": "draft", ":file": file}
    )
    assert day.save(page) == {f"{NOON}.icp": "5"}
