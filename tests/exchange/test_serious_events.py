"""Events with partial dates, and under locks, through the APIs, imports and exports."""

import json
from datetime import date, datetime

import pytest
from django.test import Client

from crfs.actions.locks import lock_trial
from exchange.imports.actions import apply_import, preview_import
from hobit import clock
from tests.adverse_events.visits import SERIOUS, START
from tests.exchange import test_formats as formats
from tests.exchange.conftest import rows_in
from tests.exchange.test_import import lines, workbook
from tests.helpers import enroll

UNKNOWN = {"missing": "unknown"}
ONSETS = ["2025-06-04T14:30:00+00:00", "2025-06-04", "2025-06", "2025", UNKNOWN]
RESOLUTIONS = ["2025-06-09", "2025-06", "2025", UNKNOWN, "2025-06-09"]
HEADER = ["subject", "ae_term", "ae_aware_at", "ae_seriousness", "ae_onset_at", "ae_onset_at:time"]


@pytest.fixture
def subject(coordinator):
    with clock.pretend(START):
        return enroll(coordinator).subject


@pytest.fixture
def reported(subject, api):
    client = api("coordinator")
    for onset, resolution in zip(ONSETS, RESOLUTIONS, strict=True):
        values = SERIOUS | {"ae_onset_at": onset, "ae_outcome": "resolved", "ae_resolved_on": resolution}
        assert client.send("adverse-events/", {"subject": str(subject), "values": values}).status_code == 201


@pytest.fixture
def preview(coordinator):
    def run(content):
        data = content if isinstance(content, bytes) else content.encode()
        return preview_import(
            data=data, file_name="events.csv", form="adverse_event", visit="", submit=True, by=coordinator
        )

    return run


def stored(subject, name):
    return [record.values[name] for record in subject.records.filter(form="adverse_event").order_by("pk")]


def row(subject, day, time="", seriousness="important"):
    return [str(subject), "Sepsis", "2025-06-20 10:00", seriousness, day, time]


def test_both_apis_give_back_each_precision(reported, subject, api, token):
    found = api("coordinator").get("records/", subject=str(subject), form="adverse_event").json()["results"]
    assert [record["values"]["ae_onset_at"] for record in found] == ONSETS
    assert [record["values"]["ae_resolved_on"] for record in found] == RESOLUTIONS

    def redcap(content):
        sent = {"token": token("statistician", may_write=False), "content": content, "format": "json"}
        return json.loads(Client(HTTP_HOST="localhost").post("/api/", sent).getvalue())

    assert [line["ae_onset_at"] for line in redcap("record") if line["ae_term"]] == [*ONSETS[:-1], "UNK"]
    [field] = [line for line in redcap("metadata") if line["field_name"] == "ae_resolved_on"]
    assert field["text_validation_type_or_show_slider_number"] == ""


def test_every_export_holds_each_precision_and_imports_unchanged(reported, export, preview):
    table = export("csv") / "adverse_event.csv"
    rows = rows_in(table)
    assert [row["ae_onset_at"] or row["ae_onset_at:missing"] for row in rows] == [*ONSETS[:-1], "unknown"]
    expected = {"adverse_event": rows}
    formats.check_workbook(book := export("xlsx"), expected)
    formats.check_transport(export("xpt"), expected)
    formats.check_dataset_json(export("dataset-json"), expected)
    for file in (table, book / "data.xlsx"):
        found = preview(file.read_bytes())
        assert (found.problems, found.outcomes) == ([], [])

    tree = formats.read_odm(export("odm") / "data.xml")
    for name, kind in (("ae_onset_at", "partialDatetime"), ("ae_resolved_on", "partialDate")):
        item = f"I.adverse_event.{name}"
        assert tree.xpath(f"//o:ItemDef[@OID='{item}']/@DataType", namespaces=formats.ODM) == [kind]
        values = tree.xpath(f"//o:ItemData[@ItemOID='{item}']/@Value", namespaces=formats.ODM)
        assert values == [row[name] for row in rows if row[name]]


def test_the_api_and_imports_take_only_serious_events_under_a_lock(subject, api, user, preview):
    lock_trial(reason="Review", by=user("data_manager"))
    client = api("coordinator")
    body = {"subject": str(subject), "values": SERIOUS}
    assert client.send("adverse-events/", body).status_code == 201
    change = {"revision": 1, "reason": "News", "values": {"ae_outcome": "ongoing"}}
    record = f"subjects/{subject}/records/logs/adverse_event/1/"
    assert client.send(record, change, "PATCH").status_code == 200
    refused = client.send("adverse-events/", body | {"values": SERIOUS | {"ae_seriousness": ["none"]}})
    assert "takes only serious events" in refused.text

    [problem] = preview(lines([HEADER, row(subject, "2025-06", seriousness="none")])).problems
    assert "takes only serious events" in str(problem)
    ready = preview(lines([HEADER, row(subject, "2025-06")])).ready
    apply_import(planned=ready, reason="From the hospital", by=user("coordinator"))
    assert stored(subject, "ae_onset_at") == ["2025-06-04", "2025-06"]


@pytest.mark.parametrize(
    ("day", "time", "expected"),
    [
        ("06/14/2025", "9:30", "2025-06-14T14:30:00+00:00"),
        ("06/14/2025", "", "2025-06-14"),
        ("06/14/2025", "NA", "2025-06-14"),
        ("2025-06-14", "unknown", "2025-06-14"),
        ("Jun 2025", "", "2025-06"),
        (2025, "", "2025"),
        (date(2025, 6, 14), "", "2025-06-14"),
        (datetime.fromisoformat("2025-06-14T09:30"), "", "2025-06-14T14:30:00+00:00"),
        ("Unknown", "", UNKNOWN),
    ],
)
def test_an_imported_onset_is_as_exact_as_its_cells(day, time, expected, subject, coordinator, preview):
    found = preview(workbook([HEADER, row(subject, day, time)]))
    assert found.problems == []
    apply_import(planned=found.ready, reason="From the hospital", by=coordinator)
    assert stored(subject, "ae_onset_at") == [expected]


def test_an_imported_time_is_not_taken_for_the_day_of_a_month(subject, preview):
    [problem] = preview(lines([HEADER, row(subject, "2025-06", "10")])).problems
    assert "needs a whole date" in str(problem)


def test_one_imported_onset_shows_the_order_of_day_and_month_for_the_rest(subject, coordinator, preview):
    found = preview(lines([HEADER, row(subject, "06/14/2025", ""), row(subject, "06/05/2025", "")]))
    assert found.problems == []
    apply_import(planned=found.ready, reason="From the hospital", by=coordinator)
    assert stored(subject, "ae_onset_at") == ["2025-06-14", "2025-06-05"]
