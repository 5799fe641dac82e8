import io
import re
from datetime import date, datetime
from uuid import uuid4

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from openpyxl import Workbook

from crfs.actions.attestations import sign, verify_record
from crfs.actions.locks import lock_data, lock_trial
from crfs.casebooks.catalog import installed_forms
from crfs.models import Attestation, Record
from exchange.imports.actions import apply_import, preview_import
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from hobit.tables import TableError
from tests.adverse_events.cast import Cast
from tests.exchange.conftest import rows_in
from tests.helpers import PASSWORD, enroll, save
from tests.shared_rows import built_once

HEADER = ["Subject", "Visit", "labs_done", "Time of the sample", "Glucose (mg/dL)", "Potassium"]


@built_once
def two_study_ids(user):
    with clock.pretend(datetime.fromisoformat("2025-05-12T15:00+00:00")):
        return [enroll(user("coordinator")).subject.study_id for _ in range(2)]


@pytest.fixture
def pair(two_study_ids):
    return two_study_ids


@pytest.fixture
def preview(coordinator):
    def run(content, form="labs", by=coordinator, visit=""):
        data = content if isinstance(content, bytes) else content.encode()
        return preview_import(data=data, file_name="lab.csv", form=form, visit=visit, submit=True, by=by)

    return run


def problems(found):
    return [(problem.row, problem.column) for problem in found.problems]


def labs():
    return {
        (record.subject.study_id, record.visit): record.values
        for record in Record.objects.filter(form="labs")
    }


def workbook(rows):
    book = Workbook()
    content = io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


def lines(rows, separator=","):
    return "".join(separator.join(row) + "\r\n" for row in rows)


SPELLINGS = {
    "clean": lambda a, b: lines(
        [
            HEADER,
            [a, "day1", "1", "2025-05-12 13:05", "108", "4.5"],
            [b, "day2", "1", "2025-05-13 13:00", "99", ""],
        ]
    ),
    "excel in europe": lambda a, b: lines(
        [
            ["Résultats"],
            [],
            HEADER,
            [a, "Day 1", "1,00", "12/05/25 13:05", "108", "4,5"],
            [""] * 6,
            [b, "DAY 2", "Yes", "13/05/25 13:00", "99", ""],
        ],
        ";",
    ).encode("cp1252"),
    "unicode text": lambda a, b: lines(
        [
            [heading.upper().replace("(", "\uff08").replace(")", "\uff09") for heading in HEADER],
            [a.lower(), "day1", "y", "5/12/2025 1:05 PM", " 108\u00a0", "4.5"],
            [b, "day2", "TRUE", "5/13/2025 1:00 PM", "99", "NA"],
        ],
        "\t",
    ).encode("utf-16"),
    "workbook": lambda a, b: workbook(
        [
            ["Laboratory"],
            HEADER,
            [a, "day1", 1, datetime.fromisoformat("2025-05-12T13:05"), 108, 4.5],
            [b, "day2", 1.0, "13 May 2025 13:00", 99],
        ]
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_labs_file_is_previewed_then_saved_however_it_was_spelt(spelling, pair, preview, coordinator):
    found = preview(SPELLINGS[spelling](*pair))
    assert (found.problems, [len(outcome.changes) for outcome in found.outcomes], labs()) == ([], [4, 3], {})

    apply_import(planned=found.ready, reason="From the laboratory", by=coordinator)

    assert labs() == {
        (pair[0], "day1"): {
            "labs_done": "1",
            "labs_at": "2025-05-12T18:05:00+00:00",
            "lab_glucose": {"value": "108", "unit": "mg/dL"},
            "lab_potassium": "4.5",
        },
        (pair[1], "day2"): {
            "labs_done": "1",
            "labs_at": "2025-05-13T18:00:00+00:00",
            "lab_glucose": {"value": "99", "unit": "mg/dL"},
        },
    }
    assert (
        AuditEntry.objects.filter(
            table_name="crfs_record", reason="From the laboratory", actor="coordinator"
        ).count()
        == 2
    )


def test_every_fault_is_named_by_row_and_column_and_nothing_can_be_saved(pair, preview, user):
    elsewhere = enroll(user("coordinator2")).subject.study_id
    rows = [
        [pair[0], "day1", "1", "", "108", "4"],
        [pair[0], "day2", "1", "", "1e9", "44"],
        [pair[0], "day9", "1", "", "", ""],
        [elsewhere, "day1", "1", "", "", ""],
        [pair[0], "day1", "1", "", "109", ""],
        [pair[1], "day1", "0", "", "", "4"],
        [pair[1], "day2", "1", "03/04/2025 10:00", "", ""],
    ]
    found = preview(lines([HEADER, *rows]))
    assert problems(found) == [
        (3, "Glucose (mg/dL)"),
        (3, "Potassium"),
        (4, "Visit"),
        (5, "Subject"),
        (6, "Glucose (mg/dL)"),
        (7, "Potassium"),
        (8, "Time of the sample"),
    ]
    assert (found.ready, labs()) == (None, {})


def test_a_value_with_two_possible_units_needs_one(pair, preview):
    assert (
        "mmol/L or mg/dL"
        in preview(f"subject,labs_done,Glucose\n{pair[0]},1,10", visit="day1").problems[0].message
    )


@pytest.mark.parametrize("meanwhile", ["edit", "lock"])
def test_a_change_since_the_preview_stops_all_of_it(meanwhile, pair, preview, coordinator, user):
    ready = preview(SPELLINGS["clean"](*pair)).ready
    if meanwhile == "edit":
        save(
            Record.objects.filter(subject__study_id=pair[1]).get().subject,
            "day2",
            "labs",
            {"labs_done": "0"},
            coordinator,
        )
    else:
        lock_trial(reason="For the board", by=user("data_manager"))
    with pytest.raises(Refused, match="Nothing was imported"):
        apply_import(planned=ready, reason="Lab", by=coordinator)
    assert (pair[0], "day1") not in labs()


def test_importing_over_signed_and_verified_data_voids_both_and_a_lock_refuses_it(
    subject, preview, coordinator, user
):
    record = save(subject, "day1", "labs", {"labs_done": "0"}, coordinator)
    verify_record(record=record, keys=record.data_keys, by=user("monitor"))
    sign(
        records=[record],
        as_casebook=False,
        signing=uuid4(),
        username="investigator",
        password=PASSWORD,
        by=user("investigator"),
    )
    columns = [
        field
        for field in installed_forms().current("labs").fields
        if field.show_if and field.required and not field.calculation
    ]
    content = lines(
        [
            ["subject", "labs_done", *(field.name for field in columns)],
            [subject.study_id, "1", "unknown", *["Not done"] * (len(columns) - 1)],
        ]
    )
    found = preview(content, visit="day1")
    assert found.problems == []

    apply_import(planned=found.ready, reason="Found", by=coordinator)

    record.refresh_from_db()
    assert [attestation.holds_for(record) for attestation in Attestation.objects.all()] == [False, False]
    lock_data(subject=subject, record=record, by=user("data_manager"))
    assert "locked" in preview(f"subject,lab_sodium\n{subject},140", visit="day1").problems[0].message


@pytest.mark.parametrize(
    ("who", "form"), [("assessor", "labs"), ("coordinator", "gose"), ("data_manager", "labs")]
)
def test_only_a_forms_owner_imports_into_it(who, form, subject, preview, user):
    with pytest.raises(NotAllowed):
        preview(f"subject,labs_done\n{subject},0", form, user(who))


def test_an_export_imported_again_changes_nothing(followed, export, preview, user):
    folder = export("csv")
    catalog = installed_forms()
    tried = 0
    owners = {"site": "coordinator", "assessor": "assessor"}
    for file in sorted(folder.glob("[a-z]*.csv")):
        if rows_in(file):
            form = catalog.current(file.name.partition(".")[0])
            if any(not name.startswith("_") for name in rows_in(file)[0]):
                found = preview(file.read_bytes(), form.name, user(owners.get(form.owner, "ct_reader")))
                tried = tried + 1
                assert (found.problems, found.outcomes) == ([], []), file.name
    found = preview((export("xlsx") / "data.xlsx").read_bytes())
    assert (found.problems, found.outcomes, found.rows > 3, tried > 25) == ([], [], True, True)


def test_hourly_readings_go_to_their_hours_and_rows_are_added_to_a_list(pair, preview, coordinator):
    for form, content in {
        "hourly": f"subject,date,time,ICP\n{pair[0]},12 May 2025,11:00,18\n{pair[0]},13 May 2025,02:00,22",
        "lungs": f"subject,lung_peep\n{pair[0]},5\n{pair[0]},8",
    }.items():
        apply_import(planned=preview(content, form, visit="day1").ready, reason="Monitor", by=coordinator)
    assert Record.objects.get(form="hourly").values == {
        "hours.t202505121600.icp": "18",
        "hours.t202505130700.icp": "22",
    }
    assert sorted(
        value for key, value in Record.objects.get(form="lungs").values.items() if key.endswith("peep")
    ) == [5, 8]
    assert problems(preview(f"subject,time,ICP\n{pair[0]},2025-05-14 02:00,1", "hourly", visit="day1")) == [
        (2, "time")
    ]


def test_the_pages_ask_for_a_reason_and_import_once(pair, browse):
    client = browse("coordinator")

    def upload(content):
        return client.post(
            "/data/import/", {"form": "labs", "file": SimpleUploadedFile("<b>.csv", content)}
        ).text

    assert "There is no column named subject" in upload(b"a,b\n1,2")
    page = upload(SPELLINGS["clean"](*pair).encode())
    [address] = re.findall(r'action="(/data/import/[^"]+)"', page)
    assert "7 values in 2 records" in page and "required" in client.post(address).text and labs() == {}
    assert browse("investigator").post(address, {"reason": "Mine"}).status_code == 404
    for _ in range(2):
        assert "Imported &lt;b&gt;.csv" in client.post(address, {"reason": "Lab"}, follow=True).text
    assert [record.revision for record in Record.objects.filter(form="labs")] == [1, 1]
    assert "would change nothing" in upload(SPELLINGS["clean"](*pair).encode())


def changes(found):
    assert found.problems == []
    return {change.label: change.new for outcome in found.outcomes for change in outcome.changes}


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("Time of the sample", "2025-05-13 13.45"),
        ("Time of the sample", "2025-05-13T13:44:59.99"),
        ("Time of the sample", "13MAY2025:13:45:00"),
        ("Time of the sample", "20250513 1345"),
        ("Time of the sample", "Tue 13 May 2025 13:45"),
        ("DateTime", "2025-05-13 13:45"),
        ("Date,Time", "2025-05-13T00:00:00,13:45"),
        ("Time,Date", "1:45 pm,5/13/25"),
    ],
)
def test_the_time_of_a_sample_reads_the_same_in_every_spelling(columns, cells, pair, preview):
    found = preview(f"subject,labs_done,{columns}\n{pair[0]},1,{cells}", visit="day1")
    assert (changes(found)["Time of the sample"], found.skipped_columns) == ("13 May 2025, 13:45 CDT", [])


@pytest.mark.parametrize("no_time", ["NA,NA", "NA,", "-,-"])
def test_rows_with_no_date_and_time_do_not_cost_another_row_its_own(no_time, pair, preview):
    blanks = f"{pair[1]},,{no_time}\n" * 25
    found = preview(f"subject,labs_done,Date,Time\n{blanks}{pair[0]},1,13/05/2025,13:45", visit="day1")
    assert (problems(found), changes(found)["Time of the sample"]) == ([], "13 May 2025, 13:45 CDT")


@pytest.mark.parametrize("day", ["", "NA"])
def test_a_time_with_no_date_is_refused_and_not_dropped(day, pair, preview):
    found = preview(f"subject,labs_done,Date,Time\n{pair[0]},1,{day},13:45", visit="day1")
    assert [(problem.row, problem.message) for problem in found.problems] == [
        (2, "There is a time but no date.")
    ]


@pytest.mark.parametrize(
    ("columns", "cells", "shown"),
    [
        ("Creatinine (umol/l)", "88", "88 µmol/L"),
        ("Platelets (10^9/L)", "200", "200 ×10⁹/L"),
        ("Urea (mg/dL)", "14", "14 mg/dL"),
        ("PaCO2", "40", "40 mmHg"),
        ("Glucose,Units", "108,mg/dl", "108 mg/dL"),
        ("Glucose unit,Glucose", "mmol/L,6", "6 mmol/L"),
        ("Sodium,lab_sodium:unit", "140,mg/dL", None),
        ("PaCO2,Unit", "25,kPa", None),
        ("Glucose (mg/dL),lab_glucose:unit", "10,mmol/L", None),
    ],
)
def test_a_unit_is_used_or_refused_and_never_dropped(columns, cells, shown, pair, preview):
    found = preview(f"subject,labs_done,{columns}\n{pair[0]},1,{cells}", visit="day1")
    assert shown in changes(found).values() if shown else "unit" in found.problems[0].column.lower()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("Event,Visit", "both give the visit"),
        ("Hour,Time", "both give the time"),
        ("INR (s),visit", "It takes none"),
    ],
)
def test_columns_that_leave_a_doubt_are_refused(columns, message, pair, preview):
    with pytest.raises(TableError, match=message):
        preview(f"subject,labs_done,{columns}\n{pair[0]},1,1,1")


def test_boxes_that_a_file_does_not_name_keep_their_ticks(subject, coordinator, preview):
    save(subject, "baseline", "demographics", {"race": ["white"]}, coordinator, submit=False)
    assert list(changes(preview(f"subject,race.asian\n{subject},1", "demographics")).values()) == [
        "Asian; White"
    ]
    assert changes(preview(f"subject,race.asian\n{subject},0", "demographics")) == {}
    assert "no box checked" in preview(f"subject,race.white\n{subject},0", "demographics").problems[0].message


def test_a_record_is_found_only_by_its_own_number(subject, user, preview):
    Cast(subject, user).reach("draft")
    found = [
        preview(f"subject,instance,ae_grade\n{subject},{number},3", "adverse_event") for number in range(3)
    ]
    assert [problems(previewed) for previewed in found] == [[(2, "instance")], [], [(2, "instance")]]
    assert found[1].outcomes[0].instance == 1


def test_each_sheet_of_a_forms_workbook_is_read_and_a_month_stays_a_month(subject, preview):
    book = Workbook()
    content = io.BytesIO()
    rows = book.create_sheet("conditions")
    for sheet, line in [
        (book.active, ["subject", "history_any"]),
        (book.active, [subject.study_id, 1]),
        (rows, ["subject", "condition", "condition_onset"]),
        (rows, [subject.study_id, "Asthma", date(2019, 3, 1)]),
    ]:
        sheet.append(line)
    rows["C2"].number_format = "mmm-yy"
    book.save(content)
    assert sorted(changes(preview(content.getvalue(), "medical_history")).values()) == [
        "Asthma",
        "Mar 2019",
        "Yes",
    ]
