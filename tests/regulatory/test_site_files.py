from datetime import date
from functools import partial

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from crfs.definitions.folder import read_folder
from demo.staff import make_ready
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from hobit.errors import Refused
from hobit.trial.actions import create_site
from hobit.trial.study.files import InvalidStudy
from regulatory import actions
from regulatory.definition import Requirement, current_requirements
from regulatory.models import Activation, Delegation, Document, Training
from regulatory.readiness import Readiness
from regulatory.selectors import files_of, staff_of
from tests.helpers import at_once, enroll, inputs_of

TODAY = date(2025, 6, 2)


@pytest.fixture
def writes(site, coordinator, manager):
    person = {"site": site, "user": coordinator}
    document = partial(actions.record_document, site=site, name="licence", valid_from=TODAY)
    return [
        partial(actions.set_activation, site=site, is_active=True, reason="Visited"),
        partial(actions.record_delegation, valid_from=TODAY, **person),
        partial(actions.record_training, course="gcp", completed_on=TODAY, **person),
        partial(document, reference="L-2"),
        partial(actions.end_delegation, reason="Left", **person),
        partial(actions.withdraw, filing=document(reference="L-1", by=manager), reason="Wrong"),
    ]


def test_only_the_project_manager_activates_and_only_the_sites_own_investigator_helps_keep_its_file(
    writes, user
):
    for name in (
        "administrator",
        "coordinator4",
        "investigator",
        "monitor",
        "data_manager",
        "principal_investigator",
    ):
        for write in writes:
            with pytest.raises(NotAllowed):
                write(by=user(name))
    with pytest.raises(NotAllowed):
        writes[0](by=user("investigator4"))
    for write in writes[1:]:
        write(by=user("investigator4"))


def test_a_double_click_records_once(committing, writes, site, manager):
    for write in writes:
        at_once([partial(write, by=manager)] * 2)
    assert [
        model.objects.filter(site=site).count() for model in (Activation, Delegation, Training, Document)
    ] == [1, 1, 1, 2]


def test_nobody_records_their_own_delegation_or_training_nor_that_of_an_outsider(site, user):
    investigator = user("investigator4")
    for whose, words in (
        (investigator, "their own"),
        (user("coordinator"), "not a coordinator or investigator at Site 4"),
    ):
        with pytest.raises(Refused, match=words):
            actions.record_delegation(site=site, user=whose, valid_from=TODAY, by=investigator)
        with pytest.raises(Refused, match=words):
            actions.record_training(site=site, user=whose, course="gcp", completed_on=TODAY, by=investigator)


def test_a_slip_is_refused_with_its_cause(writes, manager):
    activate, delegate, train, document, end, withdraw = writes
    for write, slip, words in [
        (activate, {"reason": " "}, "Give a reason"),
        (end, {"reason": " "}, "Give a reason"),
        (withdraw, {"reason": " "}, "Give a reason"),
        (activate, {"is_active": False}, "never been active"),
        (delegate, {"valid_until": date(2025, 6, 1)}, "before it starts"),
        (delegate, {"valid_from": date(25, 6, 2)}, "check the year"),
        (train, {"completed_on": date(2025, 6, 3)}, "once it has been completed"),
        (train, {"expires_on": date(2028, 6, 3)}, "36 months, so until 2 Jun 2028"),
        (train, {"course": "diving"}, "no course named 'diving'"),
        (document, {"reference": "\u200b"}, "Give a reference"),
        (document, {"name": "irb_approval", "valid_from": date.max}, "check the year"),
    ]:
        with pytest.raises(Refused, match=words):
            write(by=manager, **slip)


def test_months_end_on_the_same_day_or_the_months_last():
    lasts = [
        Requirement(name="a", label="A", valid_months=months).last_day(date(2023, 12, 31))
        for months in (None, 2, 12)
    ]
    assert lasts == [None, date(2024, 2, 29), date(2024, 12, 31)]


def test_a_document_stands_by_its_latest_version_and_an_unbroken_renewal(site, manager):
    for versions, words in [
        ([], "missing"),
        ([("2024-01-01", "2025-06-01")], "expired on 1 Jun 2025"),
        ([("2024-01-01", "2025-06-02")], "expires on 2 Jun 2025"),
        ([("2024-01-01", "2025-08-01")], "expires on 1 Aug 2025"),
        ([("2024-01-01", "2025-08-02")], "valid until 2 Aug 2025"),
        ([("2024-01-01", "2025-06-30"), ("2025-07-01", "2026-06-30")], "valid until 30 Jun 2026"),
        ([("2024-01-01", "2025-06-30"), ("2025-07-02", "2026-06-30")], "expires on 30 Jun 2025"),
        ([("2025-01-01", "2025-05-01"), ("2024-01-01", None)], "expired on 1 May 2025"),
        ([("2025-01-01", None), ("2025-01-01", "2026-01-01")], "valid until 1 Jan 2026"),
        ([("2025-07-01", None)], "starts on 1 Jul 2025"),
    ]:
        filed = [
            actions.record_document(
                site=site,
                name="licence",
                reference="L",
                valid_from=date.fromisoformat(first),
                valid_until=last and date.fromisoformat(last),
                by=manager,
            )
            for first, last in versions
        ]
        assert {validity.name: validity.description for validity, _ in files_of([site])[0].documents}[
            "licence"
        ] == words
        for filing in filed:
            actions.withdraw(filing=filing, reason="The next case", by=manager)


def test_two_forms_lead_from_a_new_site_to_its_first_subject_and_a_refusal_keeps_what_was_typed(
    site, coordinator, browse
):
    client = browse("project_manager")
    address = f"/regulatory/sites/4/staff/{coordinator.pk}/"
    assert "IRB approval: missing" in client.get("/regulatory/sites/4/activate/").text
    assert client.get("/enrolment/").text.count("Site not active") == 1
    client.post("/regulatory/sites/4/activate/", {"reason": "<b>Visited</b>"})
    assert "Site not active" not in client.get("/enrolment/").text
    typed = {"valid_from": "2025-06-02", "gcp-completed": "2024-01-15", "protocol-completed": "2025-06-01"}
    for slip, words in [
        ({"protocol-completed": "2025-06-03"}, "Protocol training: record a course once"),
        ({"gcp-completed": "03/04/2024"}, "year-month-day"),
        ({"valid_from": "", "valid_until": "2026-01-01"}, "Give this date too"),
    ]:
        page = client.post(address, typed | slip)
        assert words in page.text and not Delegation.objects.filter(site=site)
        assert all(inputs_of(page)[name] == [value] for name, value in (typed | slip).items())
    page = client.post(address, typed, follow=True)
    assert "Valid until 15 Jan 2027" in page.text and "&lt;b&gt;Visited" in page.text
    assert "No IRB approval" in client.get("/enrolment/").text
    approval = {"name": "irb_approval", "reference": "1", "valid_from": "2025-06-01"}
    client.post("/regulatory/sites/4/documents/new/", approval)
    assert "No IRB approval" not in client.get("/enrolment/").text
    assert enroll(coordinator).sequence == 1


def test_the_home_panel_shows_only_while_something_needs_attention(site, manager, browse):
    client = browse("investigator4")
    make_ready(site, staff_of(site), manager)
    for kind in current_requirements().documents:
        assert "Site files that need attention" in client.get("/").text
        actions.record_document(site=site, name=kind.name, reference="1", valid_from=TODAY, by=manager)
    assert "Site files that need attention" not in client.get("/").text
    with clock.pretend(clock.now().replace(year=2028, month=5)):
        assert "Expired on 2 Jun 2026" in client.get("/").text
        assert "Good clinical practice: expires on 2 Jun 2028" in browse("coordinator4").get("/").text


def test_the_overview_takes_no_more_queries_for_more_sites(site, manager, browse):
    client = browse("project_manager")
    counts = []
    client.get("/regulatory/")
    for number in (5, 6):
        make_ready(site, staff_of(site)[: number - 4], manager)
        create_site(number=number, name=f"Site {number}", country="US", time_zone="UTC", by=WORKER)
        with CaptureQueriesContext(connection) as queries:
            assert client.get("/regulatory/").text.count("Not yet active") == number - 4
        counts.append(len(queries))
    assert counts[0] == counts[1]


def test_the_trail_shows_a_file_to_its_readers_and_a_reason_only_to_those_who_know_arms(writes, user, browse):
    *_, withdraw = writes
    withdraw(reason="Seen during a dive", by=user("investigator4"))
    seen = {}
    for name in ("coordinator4", "data_manager", "project_manager", "coordinator", "administrator"):
        text = browse(name).get("/audit/", {"user": "investigator4"}).text
        seen[name] = "medical license (L-1)" in text, "during a dive" in text
    assert [name for name in seen if seen[name][0]] == ["coordinator4", "data_manager", "project_manager"]
    assert [name for name in seen if seen[name][1]] == ["coordinator4", "data_manager"]


def test_the_study_says_which_courses_are_needed(site, coordinator, study_folder, settings):
    (study_folder / "regulatory.toml").write_text(
        'courses = [{name = "dive", label = "Diving"}, {name = "ct", label = "CT", required = false}]'
    )
    settings.HOBIT_STUDY = study_folder
    assert [validity.label for validity in Readiness.of(coordinator, site).lacking] == [
        "Delegation to randomize",
        "Diving",
    ]


def test_checking_a_study_names_a_mistake_in_its_requirements(study_folder):
    (study_folder / "regulatory.toml").write_text(
        'courses = [{name = "a", label = "A"}, {name = "a", label = "B"}]'
    )
    with pytest.raises(InvalidStudy, match=r"regulatory\.toml: courses\[a\]\.name: this name is used twice"):
        read_folder(study_folder)
