"""A subject's worst days, as the site and the assessor meet them."""

import re
from datetime import datetime, timedelta
from itertools import count

import pytest
from playwright.sync_api import expect

from tests.browser.steps import (
    answer,
    due_rows,
    open_form,
    press,
    randomize,
    screen,
    serious_violations,
    site_time,
    submit,
)
from tests.crfs.status.stories import CONSENT

# Or the page would ask whether this patient was screened before.
AGES = count(17)


@pytest.fixture
def coordinator(sign_in):
    return sign_in("coordinator")


@pytest.fixture
def treated(coordinator):
    """The ID of a new subject whose first session is due. Arms are real draws, so it may take a few."""
    while True:
        screen(coordinator, age=str(next(AGES)))
        study_id = randomize(coordinator)
        coordinator.goto("/")
        if session_call(coordinator, study_id).count():
            return study_id


def today():
    return f"{site_time():%Y-%m-%d}"


def session_call(page, study_id):
    return page.get_by_role("heading", name=re.compile(f"^{study_id}: session"))


def banner(page):
    return page.get_by_role("region", name="Subject's status")


def task(page, study_id, text):
    return due_rows(page, re.compile(f"{study_id}.*{text}", re.DOTALL))


def forms_shown_as(page, study_id, form, status):
    page.goto(f"/subjects/{study_id}/")
    return page.get_by_role("link", name=re.compile(f"{form}.*: {status}$"))


def report_event(page, study_id, **answers):
    page.goto(f"/subjects/{study_id}/")
    page.get_by_role("link", name="Report an event").click()
    page.wait_for_url("**/new/")
    answer(
        page, {"ae_term": "Cardiac arrest", "ae_onset_at": site_time(), "ae_aware_at": site_time()} | answers
    )
    submit(page)


def report_death(page, study_id):
    report_event(page, study_id, ae_seriousness=["death"], ae_death_date=today(), ae_grade="5")


def expect_no_session(page, study_id):
    page.goto("/")
    expect(session_call(page, study_id)).to_have_count(0)
    page.goto(f"/subjects/{study_id}/")
    expect(banner(page)).to_contain_text("Treatment ended")
    expect(page.get_by_role("link", name="Checklist and record")).to_have_count(0)


def test_after_a_fatal_event_no_dive_is_offered_and_the_end_of_study_is_filled_in(coordinator, treated):
    report_death(coordinator, treated)
    expect_no_session(coordinator, treated)
    expect(banner(coordinator)).to_contain_text("Died")
    assert serious_violations(coordinator) == []

    task(coordinator, treated, "Record the death").get_by_role("link", name="End of study").click()
    expect(coordinator.get_by_role("radio", name="Died")).to_be_checked()
    expect(coordinator.locator('[name="death_date"]')).to_have_value(today())
    answer(coordinator, {"death_cause": "complication", "care_withdrawn": "0"})
    submit(coordinator)


def test_after_a_fatal_event_the_family_leaves_the_assessors_list(coordinator, sign_in):
    assessor = sign_in("assessor")
    study_id = task(assessor, "HB-", "Month 3").last.locator(".id").inner_text()
    report_death(coordinator, study_id)
    expect(task(assessor, study_id, "Month 3")).to_have_count(0)
    assessor.goto(f"/subjects/{study_id}/")
    expect(banner(assessor)).to_contain_text("Died")
    expect(banner(assessor)).not_to_contain_text(re.compile("Adverse|reatment"))


def test_an_event_that_stops_treatment_for_good_ends_it_and_its_form_is_due(coordinator, treated):
    report_event(coordinator, treated, ae_seriousness=["life_threatening"], ae_grade="4", ae_action="stopped")
    expect_no_session(coordinator, treated)
    expect(banner(coordinator)).to_contain_text("stopped for good")
    expect(task(coordinator, treated, "End of treatment")).to_be_visible()


def test_a_subject_who_wakes_and_declines_has_withdrawn(coordinator, treated, sign_in):
    open_form(coordinator, treated, "Consent, Baseline")
    answer(coordinator, CONSENT | {"subject_consent": "declined", "subject_consent_date": today()})
    submit(coordinator)
    expect_no_session(coordinator, treated)
    expect(banner(coordinator)).to_contain_text("Consent withdrawn")
    expect(task(coordinator, treated, "Record the withdrawal of consent")).to_be_visible()
    expect(forms_shown_as(sign_in("assessor"), treated, "GOS-E", "Not due")).to_have_count(2)


def test_a_transfer_on_day_1_ends_the_bedside_forms_and_not_the_follow_up(coordinator, treated):
    open_form(coordinator, treated, "Discharge, Discharge")
    transfer = {"discharge_status": "alive", "discharge_date": today(), "discharge_destination": "hospital"}
    stay = {"icu_days": "1", "ventilator_days": "1", "discharge_commands": "0"}
    answer(coordinator, transfer | stay | {"discharge_supports": ["ventilator"]})
    submit(coordinator)
    expect_no_session(coordinator, treated)
    expect(banner(coordinator)).to_contain_text("Transferred")
    expect(forms_shown_as(coordinator, treated, "Nutrition", "Not due")).to_have_count(4)
    expect(forms_shown_as(coordinator, treated, "Vital status", "Upcoming")).to_have_count(1)


def test_a_subject_who_was_not_reached_ends_at_the_last_real_contact_and_an_earlier_date_conflicts(
    coordinator,
):
    coordinator.goto("/subjects/")
    unreached = (
        coordinator.get_by_role("row").filter(has_text="Vital status unknown").filter(has_not_text="Lost")
    )
    study_id, _, randomized, *_ = unreached.first.get_by_role("cell").all_inner_texts()
    day_zero = datetime.strptime(f"{randomized} +0000", "%d %b %Y %z").date()
    open_form(coordinator, study_id, "End of study, End of study")
    answer(coordinator, {"end_reason": "lost", "contact_attempts": "3"})
    last_contact = coordinator.locator('[name="last_contact_date"]')
    expect(last_contact).to_have_value(str(day_zero + timedelta(87)))

    conflict = coordinator.get_by_text("says that the subject was discharged")
    last_contact.fill(str(day_zero + timedelta(3)))
    last_contact.blur()
    expect(conflict).to_be_visible()
    last_contact.fill(str(day_zero + timedelta(87)))
    last_contact.blur()
    expect(conflict).to_have_count(0)
    submit(coordinator)
    expect(banner(coordinator)).to_contain_text("Lost to follow-up")


def test_a_patient_whose_family_is_sought_stays_pending_with_the_time_left(coordinator):
    screen(coordinator, age=str(next(AGES)))
    answer(coordinator, {"consented_at": "", "consented_at:time": "", "consent": "unavailable"})
    press(coordinator, "Save and review")
    expect(coordinator.locator(".heading .badge")).to_have_text("Pending")
    study_id = re.search(r"HB-\w+", coordinator.url)[0]
    coordinator.goto("/")
    expect(coordinator.get_by_role("row").filter(has_text=study_id)).to_contain_text(re.compile("3 h 5. min"))


def test_the_assessor_answers_able_or_unable_and_learns_nothing_of_the_cut(sign_in):
    assessor = sign_in("assessor")
    task(assessor, "HB-", "Month 6").first.get_by_role("link", name="GOS-E").click()
    answer(
        assessor, {"gose_date": today(), "gose_respondent": "proxy", "gose_alive": "1", "gose_conscious": "1"}
    )
    answer(assessor, {"gose_home": "0"})
    shopping = assessor.get_by_role("group", name=re.compile(r"^3a\. .*shop"))
    expect(shopping.get_by_role("radio", name=re.compile("^(Yes|No)$"))).to_have_count(0)
    shopping.get_by_role("radio", name="Unable", exact=True).check()
    answer(assessor, {"gose_shopping_before": "0"})
    expect(assessor.get_by_label("GOS-E category")).to_have_text("4: Upper severe disability")
    assert not re.search("favou?rable|sliding", assessor.content(), re.IGNORECASE)


def test_the_statistician_confirms_that_an_envelope_took_the_place_of_an_unseen_draw(sign_in):
    statistician = sign_in("statistician")
    statistician.get_by_role("main").get_by_role("link", name="Reconcile").click()
    expect(statistician.get_by_text("Nobody is known to have seen the online draw.")).to_be_visible()
    assert serious_violations(statistician) == []
    statistician.get_by_role("link", name="Confirm or reverse").click()
    statistician.get_by_role("radio", name=re.compile("envelope 1.*stands now")).check()
    statistician.get_by_label("Evidence").fill("The coordinator has the envelope's sheet.")
    press(statistician, "Record the reconciliation")
    expect(statistician.get_by_role("link", name="Confirm or reverse")).to_have_count(0)


@pytest.mark.parametrize("has_scripts", [True, False])
def test_a_colleague_is_asked_about_an_envelope_until_a_browser_has_drawn_the_page(
    coordinator, sign_in, has_scripts
):
    screen(coordinator, age=str(next(AGES)))
    press(coordinator, "Save and review")
    coordinator.get_by_label("I have checked the screening data").check()
    study_id = coordinator.url.split("/")[-2]
    coordinator.route("**/assignment/receipt/*", lambda route: route.abort())
    coordinator.get_by_role("button", name="Randomize").click()
    expect(coordinator.get_by_role("heading", name="Randomized")).to_be_visible()
    coordinator.close()

    colleague = sign_in("investigator", java_script_enabled=has_scripts)
    colleague.goto(f"/subjects/{study_id}/")
    expect(colleague.get_by_role("heading", name="Was an envelope opened?")).to_be_visible()
    with colleague.expect_response("**/assignment/receipt/*") as receipt:
        press(colleague, "No: show the treatment")
    assert receipt.value.status == 204
    monitor = sign_in("monitor")
    monitor.goto(f"/subjects/{study_id}/")
    assert monitor.url.endswith(f"/subjects/{study_id}/")


def test_with_the_network_down_randomize_gives_advice_and_works_once_it_is_back(coordinator):
    screen(coordinator, age=str(next(AGES)))
    press(coordinator, "Save and review")
    coordinator.get_by_label("I have checked the screening data").check()
    with coordinator.expect_event("requestfailed"):
        coordinator.context.set_offline(True)
    press(coordinator, "Randomize")
    expect(coordinator.get_by_text("No answer.")).to_be_visible()
    coordinator.context.set_offline(False)
    press(coordinator, "Try again")
    expect(coordinator.get_by_role("heading", name="Randomized")).to_be_visible()


def test_a_page_that_advised_an_envelope_tells_the_server_once_it_can(coordinator, sign_in):
    screen(coordinator, age=str(next(AGES)))
    press(coordinator, "Save and review")
    coordinator.get_by_label("I have checked the screening data").check()
    with coordinator.expect_event("requestfailed"):
        coordinator.context.set_offline(True)
    press(coordinator, "Randomize")
    press(coordinator, "Try again")
    expect(coordinator.get_by_text("Use an envelope now")).to_be_visible()
    with coordinator.expect_response("**/gave-up/"):
        coordinator.context.set_offline(False)
    colleague = sign_in("investigator")
    colleague.goto(coordinator.url)
    expect(colleague.get_by_label("I have asked my colleagues")).to_be_visible()
