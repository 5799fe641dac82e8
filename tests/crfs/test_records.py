"""Saving a record: the one path that pages, the demo and later clients share."""

from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from crfs.actions import EditConflict, Entry, EntryRefused, install_forms, save_record, set_removed
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.form_values import Cell
from crfs.definitions.schema import Form
from crfs.display.history import history_of
from crfs.entry.review import review
from crfs.entry.typed import as_typed
from crfs.models import Record
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from hobit.errors import Refused
from tests.helpers import at_once, enroll, inputs_of, save, screen

many = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def put(sample, subject, coordinator):
    return lambda typed, **options: save(subject, "extra", "sample", typed, coordinator, **options)


def refusal(put, typed, **options):
    with pytest.raises(EntryRefused) as refused:
        put(typed, **options)
    return refused.value.obstacles


def sheet_of(record):
    return Casebook(record.subject).sheet_of(record)


def finding(subject, typed):
    casebook = Casebook(subject)
    [found] = review(casebook, "extra", casebook.catalog.current("sample"), typed).findings
    return found.name


@pytest.mark.parametrize(
    ("typed", "stored"), [("1,5", "1.5"), ("\u00a07\u00a0", "7"), ("0", "0"), ("−2.50", "-2.50")]
)
def test_a_number_is_read_as_people_type_it(put, typed, stored):
    assert put({"amount": typed}).values == {"amount": stored}


@pytest.mark.parametrize(
    ("name", "typed"),
    [
        *(("amount", text) for text in ("A", "1e9", "NaN", "inf", "1,500", "9" * 400)),
        ("count", "1.5"), ("count", "101"), ("day", "2026-02-30"), ("day", "03/04/2026"), ("day", "0020-01-01"),
        ("day", "2150-01-01"), ("onset", "13/2019"), ("began", "2020-01-01"), ("smokes", "maybe"), ("smokes", "?not_done"),
        ("boxes", ["a", "no"]), ("line", "x" * 501), ("sugar", "100"),
    ],
)  # fmt: skip
def test_a_value_of_the_wrong_type_is_refused_even_in_a_draft(put, name, typed):
    assert list(refusal(put, {name: typed}, submit=False)) == [name]
    assert not Record.objects.filter(form="sample").exists()


def test_blank_zero_no_and_unknown_are_four_different_things(put):
    stored = put({"amount": "0", "smokes": "0", "count:missing": "unknown", "line": " ", "boxes": []}).values
    assert stored == {"amount": "0", "smokes": "0", "count": {"missing": "unknown"}}
    assert "not both" in refusal(put, {"count": "3", "count:missing": "unknown"}, reason="x")["count"]


def test_another_unit_is_kept_as_typed_and_converted_for_scores(put):
    record = put({"sugar": "108", "sugar:unit": "mg/dL"})
    assert record.values == {"sugar": {"value": "108", "unit": "mg/dL"}}
    assert float(sheet_of(record).value("sugar")) == pytest.approx(5.9947, abs=1e-4)
    assert "54 to 360 mg/dL" in refusal(put, {"sugar": "6", "sugar:unit": "mg/dL"}, reason="x")["sugar"]


def test_a_partial_date_stays_partial_and_what_derives_from_it_is_unknown(put):
    record = put({"onset": "May 2010"}, submit=False)
    assert (record.values, sheet_of(record).value("years")) == ({"onset": "2010-05"}, None)
    assert round(sheet_of(put({"onset": "2010-05-20"})).value("years")) == 10


def test_a_time_that_the_clocks_skipped_is_an_error_and_one_that_came_twice_is_a_question(put):
    assert "went forward" in refusal(put, {"began": "2025-03-09", "began:time": "02:30"})["began"]
    twice = {"began": "2025-11-02", "began:time": "0130"}
    assert "came twice" in refusal(put, twice)["began"]
    assert put(twice | {"began:fold": "-0500"}, submit=False).values == {"began": "2025-11-02T06:30:00+00:00"}
    assert put(twice | {"began:fold": "-0600"}, submit=False).values == {"began": "2025-11-02T07:30:00+00:00"}


@pytest.mark.parametrize(
    ("began", "ended", "minutes"),
    [
        ("2025-06-01T23:56", "2025-06-02T00:05", 9),
        ("2025-03-09T01:30", "2025-03-09T03:30", 60),
        ("2025-11-02T00:30", "2025-11-02T02:30", 180),
    ],
)
def test_a_duration_is_true_across_midnight_and_clock_changes(put, began, ended, minutes):
    assert sheet_of(put({"began": began, "ended": ended})).value("minutes") == minutes


def test_submitting_needs_the_required_answers_and_a_draft_does_not(put):
    assert list(refusal(put, {"smokes": "1"})) == ["packs"]
    assert not put({"smokes": "1"}, submit=False).is_submitted


def test_a_failed_check_is_corrected_left_for_later_or_confirmed(put, subject):
    typed = {"count": "11"}
    name = finding(subject, typed)
    assert "expected range, 1 to 10" in refusal(put, typed)["count"]
    assert put(typed | {f"later:{name}": "1"}).open_findings == 1
    assert put(typed | {f"confirm:{name}": "As charted"}).open_findings == 0
    assert put({"count": "10"}, reason="Misread").findings == {}


def test_a_confirmation_does_not_carry_over_to_another_value(put, subject):
    confirmed = {f"confirm:{finding(subject, {'count': '11'})}": "As charted"}
    assert list(refusal(put, confirmed | {"count": "99"})) == ["count"]


def test_changing_submitted_data_needs_a_reason_and_it_stays_submitted(put):
    put({"count": "3"})
    assert list(refusal(put, {"count": "4"}, reason=" \u00a0")) == [":reason"]
    assert put({"count": "4"}, reason="Misread", submit=False).is_submitted


def test_a_hidden_field_is_silent_and_clearing_it_is_confirmed_and_audited(put):
    record = put({"smokes": "1", "packs": "9"}, submit=False)
    assert list(refusal(put, {"smokes": "0", "packs": "9"})) == [":clear_hidden"]
    assert list(refusal(put, {"smokes": "0", "packs": "not a number"})) == [":clear_hidden"]
    record = put({"smokes": "0", "packs": "9", ":clear_hidden": "1"})
    assert (record.values, record.findings) == ({"smokes": "0"}, {})
    cleared = history_of(sheet_of(record), record, "packs", reader=record.saved_by)[0].changes[0]
    assert (cleared.old, cleared.new) == ("9", "")


ROWS = {
    **{"doses.a": "1", "doses.a.drug": "First", "doses.a.dose": "1"},
    **{"doses.b": "1", "doses.b.drug": "Second", "doses.b.dose": "20"},
    **{"doses.c": "1", "doses.c.drug": "Third", "doses.c.dose": "30"},
}


def test_an_error_stays_with_its_own_row_when_another_is_removed(put):
    assert list(refusal(put, ROWS | {"doses.a": "0", "doses.b.dose": "x"})) == ["doses.b.dose"]


def test_a_removed_row_keeps_its_values_stops_counting_and_can_come_back(put):
    put(ROWS)
    record = put(ROWS | {"doses.b": "0"}, reason="Twice")
    assert (record.values["doses.b.drug"], record.values["doses.c.drug"]) == ("Second", "Third")
    assert sheet_of(record).value("total") == 31
    assert (
        sheet_of(put(as_typed(sheet_of(record)) | {"doses.b": "1"}, reason="Not twice")).value("total") == 51
    )


def test_adding_a_row_to_a_submitted_log_needs_no_reason_and_an_empty_row_is_dropped(put):
    put(ROWS)
    record = put(ROWS | {"doses.d": "1", "doses.d.drug": "Fourth", "doses.e": "1"})
    assert sheet_of(record).rows(sheet_of(record).form.groups[0]) == ["a", "b", "c", "d"]


def test_the_number_of_rows_is_limited(put):
    rows = {name: "1" for row in range(201) for name in (f"doses.r{row}", f"doses.r{row}.drug")}
    assert "at most 200" in refusal(put, rows)["doses"]


def test_of_two_saves_from_the_same_revision_one_is_stopped(committing, sample, subject, coordinator):
    def saving(count):
        entry = Entry({"count": count})
        return lambda: save_record(subject=subject, visit="extra", form="sample", entry=entry, by=coordinator)

    results = at_once([saving("1"), saving("2")])
    assert sorted(type(result).__name__ for result in results) == [EditConflict.__name__, "Record"]


def amend(sample, *fields):
    amended = sample | {
        "version": 2,
        "fields": [{"label": "Label", **field} for field in fields],
        "groups": [],
    }
    install_forms(forms=[Form.model_validate(amended)], by=WORKER)


def test_a_record_keeps_its_version_when_the_form_is_amended(put, sample, coordinator):
    put({"count": "9"})
    amend(sample, {"name": "tally", "type": "text"})
    both = {"count": "8", "tally": "8"}
    old = put(both, reason="Misread")
    new = save(enroll(coordinator).subject, "extra", "sample", both, coordinator)
    assert [(record.version.number, record.values) for record in (old, new)] == [
        (1, {"count": 8}),
        (2, {"tally": "8"}),
    ]


def test_a_page_left_open_across_an_amendment_saves_under_the_version_it_shows(sample, subject, browse):
    client = browse("coordinator")
    address = f"/subjects/{subject}/forms/extra/sample/"
    opened = inputs_of(client.get(address))
    amend(sample, {"name": "tally", "type": "text"})
    newer = inputs_of(client.get(address))
    client.post(address, opened | {"count": "7", ":do": "draft"})
    assert list(Record.objects.filter(form="sample").values_list("version__number", "values")) == [
        (1, {"count": 7})
    ]
    refused = client.post(address, newer | {"tally": "Mine", ":do": "draft"})
    assert "meanwhile saved under version 1" in refused.text and inputs_of(refused)["tally"] == ["Mine"]


@pytest.mark.parametrize(
    "change", [{"name": "count", "type": "text"}, {"name": "sugar", "type": "decimal", "unit": "mg/dL"}]
)
def test_an_amendment_cannot_change_what_a_field_means(sample, change):
    with pytest.raises(Refused, match="Give the field a new name"):
        amend(sample, change)


def test_withdrawing_a_confirmation_needs_a_reason_and_shows_in_the_history(put, subject):
    name = finding(subject, {"count": "11"})
    put({"count": "11", f"confirm:{name}": "As charted"})
    withdrawn = {"count": "11", f"later:{name}": "1"}
    assert list(refusal(put, withdrawn)) == [":reason"]
    record = put(withdrawn, reason="Not sure")
    assert (
        history_of(sheet_of(record), record, "count", reader=record.saved_by)[0].changes[0].old
        == "As charted"
    )


def test_a_form_for_a_visit_after_the_death_and_an_interview_given_up_early_are_queried(coordinator, user):
    with clock.pretend(clock.now() - timedelta(91)):
        dead = enroll(coordinator).subject
        unreached = enroll(coordinator).subject
    died = {
        "end_reason": "died",
        "death_date": str(dead.day_zero),
        "death_cause": "other",
        "care_withdrawn": "0",
    }
    save(dead, "end", "end_of_study", died, coordinator)
    given_up = {"gose_date": str(dead.day_zero + timedelta(90)), "gose_respondent": "unreached"}
    for subject, cause in ((dead, "before this visit"), (unreached, "keep trying")):
        with pytest.raises(EntryRefused, match=cause):
            save(subject, "month3", "gose", given_up, user("assessor"))


def test_a_form_that_repeats_gets_one_record_for_each_request(add_form, sample, subject, coordinator):
    add_form.listed = False
    add_form({"name": "visit_log", "title": "Log", "version": 1, "repeats": True, "fields": [
        {"name": "what", "label": "What", "type": "text"},
    ]})  # fmt: skip
    first = uuid4()
    second = uuid4()
    made = [
        save(subject, "extra", "visit_log", {"what": "x"}, coordinator, instance=key)
        for key in (first, first, second)
    ]
    assert [record.instance for record in made] == [1, 1, 2]
    with pytest.raises(Refused, match="no record 3"):
        save(subject, "extra", "visit_log", {"what": "x"}, coordinator, instance=3)


def test_a_removed_record_stops_counting_and_can_be_restored(put, subject, coordinator):
    record = put({"count": "3"})
    set_removed(record=record, removed=True, reason="Wrong subject", by=coordinator)
    assert Casebook(subject).evaluate("[count]", "extra") is None
    with pytest.raises(Refused, match="was removed"):
        put({"count": "4"}, reason="x")
    set_removed(record=record, removed=False, reason="Right after all", by=coordinator)
    assert Casebook(subject).evaluate("[count]", "extra") == 3


@pytest.mark.parametrize(
    ("who", "visit", "form"),
    [
        ("coordinator", "month3", "gose"),
        ("investigator", "month6", "gose"),
        ("assessor2", "month3", "gose"),
        ("assessor", "baseline", "demographics"),
        ("coordinator2", "baseline", "demographics"),
        ("data_manager", "baseline", "demographics"),
    ],
)
def test_only_a_forms_owner_at_the_subjects_site_can_save_it(who, visit, form, subject, user):
    with pytest.raises(NotAllowed):
        save(subject, visit, form, {}, user(who), submit=False)


def test_a_patient_who_is_not_randomized_has_no_other_form(coordinator):
    with pytest.raises(Refused, match="has not been randomized"):
        save(screen(coordinator), "baseline", "demographics", {}, coordinator, submit=False)


def test_after_a_withdrawal_the_past_can_be_entered_and_nothing_later(sample, coordinator, user):
    with clock.pretend(datetime(2025, 1, 10, 18, tzinfo=UTC)):
        subject = enroll(coordinator).subject
    ending = {"end_reason": "withdrew", "withdrawal_date": "2025-01-20", "withdrawn_by": "representative"}
    save(subject, "end", "end_of_study", ending, coordinator)
    assert save(subject, "extra", "sample", {"began": "2025-01-20T23:59"}, coordinator, submit=False)
    with pytest.raises(EntryRefused, match="withdrawn on 20 Jan 2025"):
        save(subject, "extra", "sample", {"began": "2025-01-21T00:00"}, coordinator)
    with pytest.raises(Refused, match="before this visit"):
        save(subject, "month3", "gose", {}, user("assessor"), submit=False)


def test_whatever_is_typed_reads_back_to_the_same_values(sample, subject):
    casebook = Casebook(subject)
    form = casebook.catalog.current("sample")
    near_a_clock_change = st.integers(-200, 200).map(
        lambda minutes: (datetime(2025, 11, 2, 7, tzinfo=UTC) + timedelta(minutes=minutes)).isoformat()
    )
    anything = st.text(max_size=12) | st.text("0123456789,.-: ", max_size=10) | near_a_clock_change
    names = [f"{Cell(field, 'a').key}{part}" for field in form.fields for part in ("", ":time", ":missing")]

    @many
    @given(st.dictionaries(st.sampled_from(names), anything), near_a_clock_change)
    def check(typed, instant):
        first = review(
            casebook,
            "extra",
            form,
            {"doses.a": "1", "began": instant} | typed | {"doses.a.drug": "x", "doses.a.drug:missing": ""},
        )
        again = review(casebook, "extra", form, as_typed(first.sheet))
        assert (again.values, again.errors) == (first.values, {})

    check()
