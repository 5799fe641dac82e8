"""The individual safety report holds the items of 21 CFR 803.52, and says which it lacks."""

from dataclasses import replace
from datetime import date, timedelta

import pytest
from django.template.loader import render_to_string

from adverse_events.definition import current_safety
from adverse_events.models import Case
from adverse_events.reporting.actions import by_hand
from adverse_events.reporting.selectors import evaluation_of
from crfs.actions.moving import move_subject
from crfs.casebooks.casebook import Casebook
from crfs.entry.review import review
from crfs.models import FormVersion
from demo.details import DEVICE, SPONSOR
from hobit import clock
from hobit.accounts.models import Grant
from hobit.audit.actions import WORKER
from hobit.trial.models import Site, StudyVersion
from hobit.trial.times import show_date, show_instant
from operations.editions.shipped import released_editions
from operations.installation import bring_up_to_date
from regulatory.details import actions
from reports.safety_report import (
    DeviceProblemFacts,
    device_problem,
    event,
    facts_of,
    missing_items,
    missing_problem_items,
    render_device_problem_report,
    render_safety_report,
)
from reports.safety_report.event_items import NO_DEVICE, NOT_ASKED, ON_EVENT_FORM, EventItems
from reports.safety_report.whereabouts import device_names
from tests.adverse_events.cast import Cast
from tests.adverse_events.test_required_reports import assessed_problem, tell_all
from tests.adverse_events.visits import event_page
from tests.helpers import behind_the_triggers, enroll, pdf_pages, save_anyway
from tests.studies.boost3 import randomize, screen
from tests.studies.conftest import boost3  # noqa: F401

ASSESSMENT = {
    "ae_grade": "3",
    "ae_relation": "probable",
    "ae_expected": "0",
    "ae_action": "none",
    "ae_treatment": ["procedure"],
}
ANSWERS = {
    "ae_product_problem": "1",
    "ae_intervention": "1",
    "ae_device_operator": "professional",
    "ae_device_available": "1",
    "ae_reported_to_fda": "0",
    "ae_outcome": "ongoing",
    **ASSESSMENT,
    "ae_narrative": "The door seal failed at depth.",
}
EVALUATION = {
    "returned_on": date(2025, 6, 9),
    "summary": "The seal was worn.",
    "codes": "TEST-CODE",
    "remedial_action": "Seal replaced",
}
SERIAL = "Serial or lot number"
UNIDENTIFIED = "The device's name, manufacturer, numbers and dates"


@pytest.fixture
def cast(subject, user):
    return Cast(subject, user)


@pytest.fixture
def files(user):
    """The sponsor, and for each site a facility and a device named Chamber 1."""
    actions.record_sponsor(answers=SPONSOR, by=WORKER)
    for site in Site.objects.all():
        number = site.number
        facility = {
            "name": f"Hospital {number}",
            "address": f"{number} Test Street",
            "phone": f"000-{number}",
        }
        actions.record_facility(site=site, answers=facility, by=WORKER)
        with clock.pretend(clock.now() - timedelta(days=30)):
            add_device(site, "Chamber 1", f"SN-{number}")


def add_device(site, name, serial_number, **more):
    answers = DEVICE | {"name": name, "serial_number": serial_number} | more
    return actions.add_device(site=site, answers=answers, by=WORKER)


def texts(items):
    return {item.label: item.text for item in items}


def part(case, name):
    return texts(EventItems(Case.objects.get(pk=case.pk)).parts()[name])


def test_every_item_comes_from_the_form_and_the_files(cast, files, user):
    case = cast.reach("to_file", **ANSWERS)
    actions.record_evaluation(report_number=case.code, answers=EVALUATION, by=user("principal_investigator"))
    assert part(case, "event").items() >= {
        ("Product problem", "Yes"),
        ("Required intervention to prevent permanent impairment", "Yes"),
        ("Outcomes that make it serious", "An important medical event"),
    }
    assert part(case, "device").items() >= {
        ("Brand name", "Synthetic Chamber"),
        (SERIAL, "SN-1"),
        ("Operator of the device", "Health professional"),
        ("Available for evaluation", "Yes"),
        ("Dates implanted and explanted", "Does not apply: it is not implanted"),
    }
    assert part(case, "reporter") == {
        "Name": "coordinator",
        "Occupation": "Site coordinator",
        "Email": "coordinator@example.invalid",
        "Site": "Site 1 (US)",
        "Address": "1 Test Street",
        "Phone": "000-1",
        "Also reported to FDA": "No",
    }
    assert set(part(case, "sponsor").values()) >= {*SPONSOR.values(), "Study", case.code, "Initial report"}
    assert part(case, "evaluation").items() >= {
        ("Type of event", "Serious injury, and malfunction"),
        ("Returned to the manufacturer", "Yes, on 9 Jun 2025"),
        ("Reported as a correction or removal", "No"),
    }
    # Only the casebook's other forms are still to come.
    [sentence] = missing_items(case)
    assert "casebook: Weight" in sentence


@pytest.mark.long
def test_the_pdf_prints_each_item_and_marks_each_gap(cast, files, user):
    save_anyway(cast.subject, "logs", "medications", {"medications_any": "0"}, user("coordinator"))
    case = cast.report(**ANSWERS)
    pages = pdf_pages(render_safety_report(case, user("medical_monitor")))
    text = " ".join(pages)
    items = [item for items in EventItems(case).parts().values() for item in items]
    assert [item.text for item in items if item.text not in text] == []
    assert text.count("Not recorded") == sum(not item.text for item in items) > 0
    assert part(case, "history")["Concomitant medications"] == "See the appendix"
    assert "Was any medication given?" in pages[-1]
    assert "It is not Form FDA 3500A, and makes no claim of compliance" in text


def test_the_case_page_says_who_can_supply_each_gap_only_to_readers_of_the_report(cast, browse):
    case = cast.reach("exposure", **ASSESSMENT)
    missing = missing_items(case)
    assert (
        f"{ON_EVENT_FORM}: Product problem; Required intervention to prevent permanent impairment; "
        "Outcome so far; Narrative; Operator of the device; Available for evaluation."
    ) in missing
    assert (
        "The site's investigator or the project manager can add to the file of Site 1: "
        f"Facility name; Address; Phone; {UNIDENTIFIED}."
    ) in missing
    assert "IDE or other application number" in browse("medical_monitor").get(case.address).text
    for role in ("principal_investigator", "safety_monitor", "project_manager", "coordinator"):
        client = browse(role)
        assert "Not recorded" not in client.get(case.address).text
        assert client.post(f"{case.address}evaluation/", EVALUATION).status_code == 404


def test_the_sponsor_records_the_evaluation_from_the_case_page(cast, browse):
    case = cast.reach("to_file")
    client = browse("principal_investigator")
    address = f"{case.address}evaluation/"
    assert address in client.get(case.address).text
    assert "cannot be in the future" in client.post(address, EVALUATION | {"returned_on": "2999-01-01"}).text
    assert "cannot be before the event" in client.post(address, EVALUATION).text
    typed = EVALUATION | {"returned_on": clock.now().date(), "correction_number": "C-1"}
    assert "looks like a name" in client.post(address, typed | {"summary": "Mr. John Smith was in it."}).text
    for _ in range(2):
        assert client.post(address, typed)["Location"] == case.address
    assert part(case, "evaluation")["Reported as a correction or removal"] == "Yes, number C-1"
    assert "evaluation:" not in " ".join(missing_items(case))


def test_with_two_devices_the_form_must_name_one(cast, files, site, browse):
    with clock.pretend(clock.now() - timedelta(days=1)):
        add_device(site, "Chamber 2", "SN-B")
    case = cast.report(**ANSWERS)
    assert f"{ON_EVENT_FORM}: {UNIDENTIFIED}." in missing_items(case)
    assert 'value="Chamber 2"' in browse("coordinator").get(event_page(cast.subject, 1)).text
    assert part(cast.amend(ae_device="chamber 2"), "device")[SERIAL] == "SN-B"
    case = cast.amend(ae_device="Chamber 9")
    assert SERIAL not in part(case, "device")
    assert "“Chamber 9”, which is not in the file of Site 1" in " ".join(missing_items(case))


def test_a_replacement_does_not_change_the_device_of_an_earlier_event(cast, files, site):
    earlier = cast.report(**ANSWERS)
    actions.set_retirement(device=site.devices.get(), retired_on=site.date_of(clock.now()), by=WORKER)
    add_device(site, "Chamber 2", "SN-B")
    assert device_names(Casebook(cast.subject)) == ["Chamber 2"]
    with clock.pretend(clock.now() + timedelta(days=2)):
        later = cast.report(**ANSWERS)
    assert part(earlier, "device")[SERIAL] == "SN-1"
    assert part(later, "device")[SERIAL] == "SN-B"


def test_a_device_that_is_filed_after_the_event_is_used(cast, site):
    case = cast.report(**ANSWERS)
    add_device(site, "Probe", "LOT-1", is_single_use=True, is_implanted=True, reprocessor="Test Reprocessor")
    assert part(case, "device").items() >= {
        (SERIAL, "LOT-1"),
        ("Single-use device reprocessed and reused", "Yes, by Test Reprocessor"),
        ("Initial use or reuse", "Reuse"),
        ("Date implanted", ""),
    }


def test_no_device_is_described_if_none_was_used(cast, files):
    for case in (cast.report(ae_device_operator="not_used"), cast.reach("not_exposed")):
        assert part(case, "device")["Identity, operator and availability"] == NO_DEVICE
        assert "evaluation" not in " ".join(missing_items(case))
    assert part(cast.reach("to_file", ae_device_operator="not_used"), "device")[SERIAL] == "SN-1"


def test_after_moves_the_device_and_facility_are_those_of_where_it_happened(coordinator, files, user):
    with clock.pretend(clock.now() - timedelta(days=3)):
        subject = enroll(coordinator).subject

    def report(by, onset):
        answers = {
            "ae_term": "Seizure",
            "ae_onset_at": onset.isoformat(),
            "ae_aware_at": (clock.now() + timedelta(minutes=1)).isoformat(),
            "ae_seriousness": ["important"],
        }
        with clock.pretend(clock.now() + timedelta(minutes=1)):
            return save_anyway(subject, "logs", "adverse_event", answers, user(by), is_new=True).case

    def move_to(number):
        move_subject(subject=subject, site=Site.objects.get(number=number), reason="Home", by=WORKER)

    move_to(2)
    move_to(3)
    reported_late = report("coordinator3", clock.now() - timedelta(days=1))
    assert part(reported_late, "facility")["Facility name"] == "Hospital 1"
    assert part(reported_late, "device")[SERIAL] == "SN-1"
    assert part(reported_late, "reporter")["Phone"] == "000-3"
    assert part(report("coordinator3", clock.now() + timedelta(minutes=1)), "device")[SERIAL] == "SN-3"


def test_a_reporter_who_has_left_keeps_their_occupation(cast, coordinator):
    case = cast.report()
    Grant.objects.filter(user=coordinator).update(revoked_at=clock.now())
    assert part(case, "reporter")["Occupation"] == "Site coordinator"


def test_a_death_gives_its_date_or_asks_for_it(cast, site):
    case = cast.report(ae_seriousness=["death"])
    assert part(case, "event")["Date of death"] == ""
    today = site.date_of(clock.now())
    assert part(cast.amend(ae_death_date=str(today)), "event")["Date of death"] == show_date(today)


@pytest.mark.long
def test_an_implant_has_its_dates_in_another_study(boost3, site, coordinator, user):  # noqa: F811
    add_device(site, "Probe", "LOT-1", is_implanted=True, is_single_use=True)
    cast = Cast(randomize(subject=screen(coordinator), revision=1, by=coordinator).subject, user)
    today = site.date_of(clock.now())
    assert part(cast.report(ae_implanted_on=str(today)), "device").items() >= {
        ("Date implanted", show_date(today)),
        ("Date explanted", "None reported"),
        ("Initial use or reuse", "Initial use"),
    }


def test_a_follow_up_has_its_number(cast):
    assert part(cast.reach("filed"), "sponsor")["Type of report"] == "Initial report"
    cast.amend(ae_outcome="resolving")
    cast.take("forward")
    case = cast.take("rule", ruling=cast.case.ruling)
    assert part(case, "sponsor")["Type of report"] == "Follow-up report 1"


@pytest.mark.parametrize(
    ("criterion", "kind"),
    [
        ("death", "Death"),
        ("life_threatening", "Serious injury"),
        ("disability", "Serious injury"),
        ("congenital", "Other serious event"),
    ],
)
def test_the_type_of_event_follows_its_seriousness(criterion, kind, cast):
    assert part(cast.report(ae_seriousness=[criterion]), "evaluation")["Type of event"] == kind


@pytest.mark.parametrize(("answer", "is_queried"), [("1", True), ("0", False), ("", False)])
def test_required_intervention_is_queried_on_an_event_that_is_not_serious(answer, is_queried, subject):
    casebook = Casebook(subject)
    typed = {"ae_seriousness": ["none"], "ae_intervention": answer}
    findings = review(casebook, "logs", casebook.catalog.current("adverse_event"), typed).findings
    assert any("intervention_is_serious" in finding.name for finding in findings) == is_queried


@pytest.mark.long
def test_a_trial_on_the_first_releases_study_still_prints(files, coordinator, user, settings):
    [folder] = [path for path in released_editions() if path.parts[-2:] == ("0.1.0", "hobit")]
    settings.HOBIT_STUDY = folder
    for model in (FormVersion, StudyVersion):
        behind_the_triggers(f"DELETE FROM {model._meta.db_table}")
    bring_up_to_date(folder)
    case = Cast(enroll(coordinator).subject, user).report()
    assert case.sheet().form.version == 1
    assert any(sentence.startswith(f"{NOT_ASKED}: Product problem") for sentence in missing_items(case))
    text = " ".join(pdf_pages(render_safety_report(case, user("medical_monitor"))))
    assert "SN-1" in text
    assert "Not recorded" in text


@pytest.fixture
def problem(files, site, coordinator):
    return DeviceProblemFacts(
        code="D-TEST",
        site=site,
        device=site.devices.get(),
        occurred_on=date(2025, 6, 2),
        learned_on=clock.now().date(),
        first_notice_at=clock.now(),
        description="The door <b>seal</b> leaked in a test run.",
        operator="Health professional",
        is_available_for_evaluation=False,
        reporter=coordinator,
    )


def test_a_device_problem_has_the_same_report_with_no_patient(problem, user):
    actions.record_evaluation(report_number="D-TEST", answers=EVALUATION, by=user("medical_monitor"))
    assert missing_problem_items(problem) == []
    text = " ".join(pdf_pages(render_device_problem_report(problem)))
    for expected in ("D-TEST", "2 Jun 2025", "Malfunction", "SN-1", "Hospital 1", problem.description):
        assert expected in text
    for absent in ("Not recorded", "reveals the arm"):
        assert absent not in text
    assert texts(device_problem.parts_of(problem)["device"])["Available for evaluation"] == "No"


def test_a_device_problem_says_what_it_lacks(problem):
    vague = replace(problem, device=None, operator="", is_available_for_evaluation=None)
    assert missing_problem_items(vague)[0] == (
        "The site's coordinator or investigator can supply: "
        f"{UNIDENTIFIED}; Operator of the device; Available for evaluation."
    )


def judge_risk(origin, user):
    origin.refresh_from_db()
    today = clock.now().astimezone(current_safety().clocks.sponsor_zone).date()
    return by_hand.judge_unreasonable_risk(
        origin=origin, judged_on=today, description="Valves fail.", by=user("principal_investigator")
    )


def test_a_device_problems_report_has_the_conclusions_and_follows_up_what_fda_was_told(user):
    def type_of_report():
        return texts(device_problem.parts_of(facts_of(matter))["sponsor"])["Type of report"]

    sponsor = user("principal_investigator")
    matter = assessed_problem(user)
    judge_risk(matter, user)
    actions.record_evaluation(report_number=matter.code, answers={"summary": "Awaited."}, by=sponsor)
    tell_all("sponsor_device_problem", sponsor)
    assert type_of_report() == "Initial report"
    actions.record_evaluation(report_number=matter.code, answers={"summary": "Worn."}, by=sponsor)
    assert type_of_report() == "Follow-up report 1"
    page = render_to_string("reports/safety_report/base.html", device_problem._contents(facts_of(matter)))
    assert "It could. (medical_monitor" in page and "Valves fail." in page


def test_an_events_report_has_the_risk_and_the_sponsors_times_but_no_stage(cast, user):
    case = cast.reach("to_file")
    assert part(cast.take("file"), "sponsor")["Type of report"] == "Initial report"
    judge_risk(evaluation_of(case).matter, user)
    assert part(case, "sponsor")["Type of report"] == "Follow-up report 1"
    contents = event._contents(case, user("medical_monitor"))
    page = render_to_string("reports/safety_report/event.html", contents)
    assert "Valves fail." in page and "Stage:" not in page
    ruled_at = show_instant(case.steps.get(name="rule").at, current_safety().clocks.sponsor_zone)
    assert f"<tr><td>{ruled_at}</td>" in page
