from datetime import UTC, datetime, timedelta

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone
from django.utils.html import escape

from crfs.actions.upgrading import update_derived_data
from crfs.casebooks.casebook import Casebook
from crfs.models import Record
from crfs.scheduling.slots import Status, slots_of
from hobit import clock
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry
from tests.helpers import enroll, enroll_many, inputs_of, save

HOSTILE = """=1+1 {{ user }} {% now 'Y' %} <script>alert("x")</script> '; DROP TABLE x; --"""


@pytest.fixture
def address(sample, subject):
    return f"/subjects/{subject}/forms/extra/sample/"


def stored():
    return Record.objects.get(form="sample").values


def test_a_form_saved_untouched_from_another_zone_changes_and_audits_nothing(
    address, subject, coordinator, browse
):
    typed = {
        **{
            "count:missing": "unknown",
            "amount": "1.50",
            "sugar": "108",
            "sugar:unit": "mg/dL",
            "day": "2020-01-31",
        },
        **{
            "onset": "2019",
            "began": "2025-11-02T07:30:00Z",
            "ended": "2025-11-03T07:30:15Z",
            "smokes": "?unknown",
        },
        **{"boxes": ["a", "b"], "line": HOSTILE, "story": "One\n\nTwo", "doses.a": "1", "doses.a.drug": "x"},
    }
    before = save(subject, "extra", "sample", typed, coordinator).values
    client = browse("investigator")
    entries = AuditEntry.objects.count()
    with timezone.override("Asia/Tokyo"):
        sent = inputs_of(client.get(address))
        sent["story"] = sent["story"][0].replace("\n", "\r\n")
        assert "nothing changed" in client.post(address, sent | {":do": "submit"}, follow=True).text
    assert (stored(), AuditEntry.objects.count()) == (before, entries)


def test_a_refused_page_comes_back_with_everything_typed(address, browse):
    typed = {
        "amount": ["1e9"],
        "day": ["yesterday"],
        "line": [HOSTILE],
        "boxes": ["a", "no"],
        "began:time": ["25"],
    }
    page = browse("coordinator").post(address, typed | {":do": "submit"})
    assert "Not saved yet" in page.text
    assert {name: inputs_of(page)[name] for name in typed} == typed


def test_the_later_of_two_people_is_stopped_sees_both_values_and_loses_nothing(
    address, subject, coordinator, browse
):
    save(subject, "extra", "sample", {"count": "1", "amount": "1"}, coordinator, submit=False)
    first = browse("coordinator")
    second = browse("investigator")
    opened = inputs_of(second.get(address)) | {":do": "draft"}
    first.post(address, opened | {"count": "2", "amount": "22", "doses.z": "1", "doses.z.drug": "Theirs"})
    stopped = second.post(address, opened | {"count": "3", "line": "Mine"})
    assert "coordinator saved this form after you opened it" in stopped.text
    assert ("Count", "2", "3") in [
        (difference.label, difference.theirs, difference.mine)
        for difference in stopped.context["differences"]
    ]
    assert stored()["count"] == 2
    second.post(address, inputs_of(stopped) | {":do": "draft"})
    assert stored() == {"count": 3, "amount": "22", "line": "Mine", "doses.z": True, "doses.z.drug": "Theirs"}


def test_a_change_to_a_row_that_a_colleague_removed_is_not_lost(address, subject, coordinator, browse):
    save(subject, "extra", "sample", {"doses.a": "1", "doses.a.drug": "Old"}, coordinator, submit=False)
    client = browse("coordinator")
    opened = inputs_of(client.get(address)) | {":do": "draft"}
    browse("investigator").post(address, opened | {"doses.a": "0"})
    stopped = client.post(address, opened | {"doses.a.drug": "New"})
    assert [(difference.label, difference.theirs) for difference in stopped.context["differences"]] == [
        ("Dose 1", "Removed")
    ]
    client.post(address, inputs_of(stopped) | {":do": "draft"})
    assert stored() == {"doses.a": True, "doses.a.drug": "New"}


def test_a_double_click_saves_once(address, browse):
    client = browse("coordinator")
    sent = inputs_of(client.get(address)) | {"count": "2", ":do": "submit"}
    assert [client.post(address, sent).status_code for _ in range(2)] == [302, 302]
    assert Record.objects.get(form="sample").revision == 1


def test_checking_and_adding_a_row_store_nothing(address, browse):
    client = browse("coordinator")
    checked = client.post(address, inputs_of(client.get(address)) | {"count": "11", ":do": "check"})
    assert "Outside the expected range, 1 to 10." in checked.text
    assert "Dose 2" in client.post(address, inputs_of(checked) | {":do": "add:doses"}).text
    assert not Record.objects.filter(form="sample").exists()


def test_visibility_is_right_on_reopening(address, subject, coordinator, browse):
    hidden = 'class="state does-not-apply" id="packs:state"'
    assert hidden in browse("coordinator").get(address).text
    save(subject, "extra", "sample", {"smokes": "1", "packs": "2"}, coordinator)
    assert hidden not in browse("coordinator").get(address).text


def test_free_text_stays_text_on_every_page(address, subject, coordinator, browse):
    save(subject, "extra", "sample", {"line": "x"}, coordinator)
    save(
        subject,
        "extra",
        "sample",
        {"line": HOSTILE, "story": f"</textarea>{HOSTILE}\0"},
        coordinator,
        reason=HOSTILE,
    )
    for role, path in [("coordinator", ""), ("monitor", ""), ("monitor", "1/history/")]:
        page = browse(role).get(address + path).text
        assert escape(HOSTILE) in page.replace("&#39;", "&#x27;").replace("&#34;", "&quot;")
        assert "<script>alert" not in page


def test_a_fields_history_shows_each_change_and_also_one_made_in_the_database(
    address, subject, coordinator, browse
):
    save(subject, "extra", "sample", {"count": "1", "line": "x"}, coordinator)
    save(subject, "extra", "sample", {"count": "2", "line": "y"}, coordinator, reason="Misread")
    Record.objects.filter(form="sample").update(values={"count": 3, "line": "y"})
    client = browse("coordinator")
    assert f'href="{address}1/history/?field=count"' in client.get(address).text
    steps = client.get(f"{address}1/history/?field=count").context["steps"]
    assert [
        (step.actor.partition(":")[0], step.reason, [(change.old, change.new) for change in step.changes])
        for step in steps
    ] == [
        ("database", "", [("2", "3")]),
        ("coordinator", "Misread", [("1", "2")]),
        ("coordinator", "", [("", "1")]),
    ]


def test_the_site_reads_an_interview_but_cannot_change_it(subject, browse):
    address = f"/subjects/{subject}/forms/month3/gose/"
    assert "gose_date" not in inputs_of(browse("coordinator").get(address))
    assert browse("coordinator").post(address, {":do": "draft"}).status_code == 403
    assert "gose_date" in inputs_of(browse("assessor").get(address))


def test_a_search_finds_a_subject_by_part_of_the_id(subject, browse):
    found = browse("coordinator").get("/subjects/", {"q": f" {subject.study_id[3:].lower()} "})
    assert found["Location"] == f"/subjects/{subject}/"
    assert "No subject of yours" in browse("coordinator2").get("/subjects/", {"q": subject.study_id}).text
    assert (
        browse("coordinator").get("/subjects/", {"q": "%\0", "site": "9" * 5000, "page": "x"}).status_code
        == 200
    )


@pytest.mark.parametrize(
    ("day", "status"), [(22, Status.UPCOMING), (23, Status.DUE), (37, Status.DUE), (38, Status.OVERDUE)]
)
def test_the_first_and_last_day_of_a_window_are_inside_it(day, status, coordinator):
    late_evening_at_the_site = datetime(2025, 1, 11, 5, 30, tzinfo=UTC)
    with clock.pretend(late_evening_at_the_site):
        subject = enroll(coordinator).subject
    casebook = Casebook(subject, now=late_evening_at_the_site + timedelta(day))
    assert [slot.status for slot in slots_of(casebook) if slot.visit.name == "day30"] == [status]


def test_a_recorded_visit_keeps_its_date_when_the_schedule_is_recomputed(coordinator, amend_study):
    with clock.pretend(datetime(2025, 1, 10, 18, tzinfo=UTC)):
        subject = enroll(coordinator).subject
    alive = {"day30_checked_on": "2025-02-09", "day30_source": "chart", "day30_status": "alive"}
    save(subject, "day30", "vital_status", alive | {"day30_residence:missing": "unknown"}, coordinator)

    def day_30():
        [slot] = slots_of(Casebook(subject), forms=["vital_status"])
        return str(slot.window.target), slot.status, slot.records[0].values["day30_checked_on"]

    assert day_30() == ("2025-02-09", Status.SUBMITTED, "2025-02-09")
    amend_study({'label = "Day 30"\nday = 30': 'label = "Day 30"\nday = 45'})
    assert day_30() == ("2025-02-24", Status.SUBMITTED, "2025-02-09")


def test_after_a_death_later_forms_are_not_due_and_the_end_of_study_is(coordinator):
    with clock.pretend(datetime(2025, 1, 10, 18, tzinfo=UTC)):
        subject = enroll(coordinator).subject
    dead = {"day30_checked_on": "2025-02-09", "day30_source": "chart", "day30_status": "dead"}
    save(subject, "day30", "vital_status", dead | {"day30_death_date": "2025-02-01"}, coordinator)
    statuses = {
        slot.visit.name: slot.status
        for slot in slots_of(Casebook(subject, now=datetime(2025, 2, 10, tzinfo=UTC)))
    }
    assert [statuses[name] for name in ("month3", "month6", "end")] == [
        Status.NOT_DUE,
        Status.NOT_DUE,
        Status.DUE,
    ]


@pytest.mark.parametrize(
    "path", ["/", "/work/", "/calendar/", "/subjects/", "/screening/", "/enrolment/", "/allocation/"]
)
def test_a_list_takes_no_more_queries_for_more_subjects(path, coordinator, browse):
    client = browse("statistician" if path == "/allocation/" else "coordinator")
    counts = []
    for more in (1, 6):
        enroll_many(coordinator, more)
        with CaptureQueriesContext(connection) as queries:
            assert client.get(path).status_code == 200
        counts.append(len(queries))
    assert counts[0] == counts[1]


def queries_to_open_and_save(client, address, answers):
    with CaptureQueriesContext(connection) as opening:
        sent = inputs_of(client.get(address)) | answers | {":do": "draft"}
    with CaptureQueriesContext(connection) as saving:
        assert client.post(address, sent).status_code == 302
    return len(opening), len(saving)


def test_a_form_of_200_fields_takes_as_few_queries_as_one_of_5(add_form, subject, browse):
    counts = []
    for size in (5, 200):
        fields = [
            {"name": f"n{size}_{number}", "label": "N", "type": "integer", "range": [0, 9]}
            for number in range(size)
        ]
        add_form.listed = False
        add_form({"name": f"form{size}", "title": "Form", "version": 1, "fields": fields})
        update_derived_data(WORKER)
        client = browse("coordinator")
        address = f"/subjects/{subject}/forms/extra/form{size}/"
        client.get(address)
        counts.append(queries_to_open_and_save(client, address, {field["name"]: "1" for field in fields}))
    assert counts[0] == counts[1]
    assert counts[0][0] <= 12 and counts[0][1] <= 20


def test_every_form_of_the_study_opens_in_12_queries_and_saves_in_24(subject, browse):
    slots = {slot.form.name: slot for slot in slots_of(Casebook(subject)) if slot.visit.name != "screening"}
    for slot in slots.values():
        client = browse(
            {"site": "coordinator", "assessor": "assessor", "reader": "ct_reader"}[slot.form.owner]
        )
        opening, saving = queries_to_open_and_save(
            client, slot.address + ("new/" if slot.form.repeats else ""), {}
        )
        assert opening <= 12 and saving <= 24, (slot.form.name, opening, saving)


def test_the_calendar_draws_each_window_of_the_month(coordinator, browse):
    with clock.pretend(datetime(2025, 1, 10, 18, tzinfo=UTC)):
        enroll(coordinator)
    [row] = browse("coordinator").get("/calendar/?month=2025-02").context["rows"]
    marked = {day.day: mark for day, mark in row.days if mark}
    assert (row.slot.visit.name, marked) == ("day30", dict.fromkeys(range(2, 17), "inside") | {9: "target"})
    assert browse("assessor").get("/calendar/?month=2025-02").context["rows"] == []
    assert browse("coordinator").get("/calendar/?month=0000-13&site=2").context["site"].number == 1


def test_each_role_is_shown_its_own_work_most_urgent_first(coordinator, browse):
    with clock.pretend(clock.now() - timedelta(91)):
        enroll(coordinator)
    recent = enroll(coordinator).subject
    save(recent, "baseline", "demographics", {}, coordinator, submit=False)
    own = list(browse("coordinator").get("/work/").context["page"])
    assert list(dict.fromkeys(slot.status for slot in own)) == [Status.OVERDUE, Status.DUE, Status.DRAFT]
    assert {slot.form.owner for slot in own} == {"site"}
    interviews = browse("assessor").get("/work/").context["page"]
    assert [(slot.form.name, slot.visit.name, slot.status) for slot in interviews] == [
        ("gose", "month3", Status.DUE)
    ]
    drafts = browse("data_manager").get("/work/?status=draft&site=1").context["page"]
    assert [slot.subject for slot in drafts] == [recent]
    assert not any(slot.form.reveals_arm for slot in browse("project_manager").get("/work/").context["page"])
