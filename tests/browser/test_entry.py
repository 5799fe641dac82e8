"""One subject through every form, on a tablet; then the grid, life without JavaScript, and accessibility."""

import re
from dataclasses import replace
from datetime import UTC, timedelta
from random import Random

import pytest
from django.conf import settings
from playwright.sync_api import expect

from crfs.definitions.folder import read_folder
from demo.answers import events, follow_up, screening
from demo.answers.bedside import Bedside
from demo.answers.case import invent_case
from demo.answers.stay import EntryStep, steps_of
from demo.patients import Course, invent_patient
from hobit.accounts.roles import Role
from tests.adverse_events.test_exemption import UNBLINDING
from tests.browser.filling import type_in
from tests.browser.steps import SITE_ZONE, answer, open_form, press, serious_violations, site_time, submit
from tests.helpers import pdf_pages

FOUND = read_folder(settings.HOBIT_STUDY)
LOGINS = {Role.COORDINATOR: "coordinator", Role.ASSESSOR: "assessor", Role.CT_READER: "ct-reader"}
# A locator would load Playwright's own script into each page, which costs as much as the page.
LOCAL_LINKS = """[...document.querySelectorAll('a[href^="/"]')].map((link) => link.getAttribute("href"))"""
PASTE = """(cell, text) => {
    const clipboardData = new DataTransfer();
    clipboardData.setData("text/plain", text);
    cell.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true, cancelable: true }));
}"""


def enroll_by_envelope(sign_in, coordinator, number, patient, opened_at):
    """The one way to a subject who is old enough for every visit. Gives the study ID and the arm."""
    statistician = sign_in("statistician")
    statistician.goto("/envelopes/")
    code = (
        statistician.get_by_role("row")
        .filter(has=statistician.get_by_label(re.compile(f"envelope {number} of Site 1$")))
        .locator("td.id")
    )
    coordinator.goto("/screening/sites/1/envelopes/record/")
    local = opened_at.astimezone(SITE_ZONE)
    answer(coordinator, {"envelope-number": str(number), "envelope-code": code.inner_text()})
    answer(coordinator, {"envelope-day": f"{local:%Y-%m-%d}", "envelope-time": f"{local:%H%M}"})
    type_in(coordinator, screening.eligibility(Random(1), patient, opened_at))
    press(coordinator, "Record the envelope")
    expect(coordinator.get_by_role("heading", name="Randomized")).to_be_visible()
    study_id, name, _ = coordinator.locator("dd.big").all_inner_texts()
    return study_id, next(arm for arm in FOUND.study.arms if arm.name == name)


def noon(days_ago):
    return site_time(days=days_ago).replace(hour=12, minute=0).astimezone(UTC)


def one_step_for_each_form(random, case, arm):
    day_zero = case.randomized_at.astimezone(SITE_ZONE).date()
    course = case.course
    last_contact = day_zero + timedelta(182)
    asked_again = {"reconsent_on": case.on(9), "reconsent_from": "subject", "reconsent_result": "deciding"}
    steps = [
        *Bedside(random, case, arm, FOUND.study.treatment, noon(1)).steps(),
        *steps_of(random, case),
        EntryStep(0, "logs", "adverse_event", events.adverse_event(random, case, events.EVENTS[0], 2)),
        EntryStep(0, "logs", "deviation", events.deviation(random, case)),
        EntryStep(0, "logs", "treatment_deviation", events.treatment_deviation(case)),
        EntryStep(0, "day30", "vital_status", follow_up.vital_status(course, day_zero, 30)),
        EntryStep(0, "month6", "gose", follow_up.interview(6, last_contact), Role.ASSESSOR),
        EntryStep(0, "contacts", "contact_attempt", follow_up.failed_attempt(last_contact), Role.ASSESSOR),
        EntryStep(
            0,
            "contacts",
            "event_flag",
            {"flag_heard_on": str(last_contact), "flag_kind": "serious"},
            Role.ASSESSOR,
        ),
        EntryStep(
            0,
            "contacts",
            "assessor_unblinding",
            UNBLINDING | {"unblinded_on": str(last_contact)},
            Role.ASSESSOR,
        ),
        EntryStep(0, "logs", "consent_log", asked_again),
        EntryStep(0, "end", "end_of_study", follow_up.end_of_study(random, course, day_zero, last_contact)),
    ]
    firsts = {}
    for step in steps:
        firsts.setdefault(step.form, step)
    few_hours = dict(list(firsts["hourly"].answers.items())[:14])
    return list((firsts | {"hourly": replace(firsts["hourly"], answers=few_hours)}).values())


def kinds_of_input(form):
    groups = {group.name: (group.is_grid, bool(group.hours)) for group in form.groups}
    return {(field.type, groups.get(field.group), bool(field.other_units)) for field in form.fields}


def test_one_subject_goes_through_every_form_and_axe_finds_nothing_serious(sign_in):
    pages = {role: sign_in(name, has_touch=True) for role, name in LOGINS.items()}
    coordinator = pages[Role.COORDINATOR]
    random = Random(4)
    opened_at = noon(200)
    patient = invent_patient(random, opened_at)
    study_id, arm = enroll_by_envelope(sign_in, coordinator, 1, patient, opened_at)
    # The arm is a real draw. Control is given a dive all the same, which the form must accept.
    given = arm if arm.has_sessions else FOUND.study.arm(2)
    course = Course(None, None, False, 20, {"month3": 5, "month6": 6})
    case = invent_case(random, patient, course, opened_at, zone=SITE_ZONE, country="US", dives=True)
    steps = one_step_for_each_form(random, case, given)
    violations = []
    assert {step.form for step in steps} | {"eligibility"} == set(FOUND.forms)

    seen = set()
    for step in steps:
        page = pages[step.role]
        form = FOUND.forms[step.form]
        open_form(page, study_id, f"{form.title}, {FOUND.study.visit(step.visit).label}")
        if form.repeats:
            page.get_by_role("link", name="Add a record").click()
        type_in(page, step.answers)
        # All forms come from the same templates, so only one with a new kind of input needs a look.
        if not (kinds := kinds_of_input(form)) <= seen:
            violations += serious_violations(page)
            seen |= kinds
        if step.form == "session":
            page.keyboard.press("Tab")
            expect(page.get_by_label("Oxygen toxicity units")).to_have_text(re.compile(r"\d"))
            for comment in page.get_by_label("To confirm it, say why").all():
                comment.fill("As it happened")
        submit(page)

    assert violations == []
    coordinator.goto(f"/subjects/{study_id}/")
    with coordinator.expect_download(timeout=120_000) as casebook:
        coordinator.get_by_role("link", name="Casebook as PDF").click()
    printed = " ".join(pdf_pages(casebook.value.path().read_bytes()))
    assert len(re.findall(r"Version \d · Submitted", printed)) == len(FOUND.forms)


@pytest.fixture(scope="module")
def blank_subject():
    """Shared by the tests below, which each use a form of their own."""
    return {}


@pytest.fixture
def study_id(blank_subject, sign_in):
    if not blank_subject:
        patient = invent_patient(Random(2), noon(60))
        blank_subject["id"], _ = enroll_by_envelope(sign_in, sign_in("coordinator"), 2, patient, noon(60))
    return blank_subject["id"]


def test_the_grid_takes_keys_a_paste_and_a_file_and_the_plot_follows(sign_in, study_id):
    page = sign_in("coordinator")
    open_form(page, study_id, "Hourly monitoring, Day 1")
    rows = page.locator(".grid tbody tr:has(th)")

    def cell(row, column):
        return rows.nth(row).locator("input").nth(column)

    cell(0, 0).focus()
    for key in ("1", "0", "ArrowRight", "9", "0", "ArrowDown", "8", "5", "Shift+Tab", "3", "0", "Enter"):
        page.keyboard.press(key)
    expect(cell(2, 0)).to_be_focused()
    expect(rows.nth(1)).to_contain_text("55")
    expect(page.locator(".strips")).to_contain_text("0.5 h and 2.5 mmHg·h above 20")

    cell(2, 0).evaluate(PASTE, "12,5\t80\t\t40\tventilator\r\nx\t82\t\t40\tVentilator\r\n")
    expect(page.get_by_text("ICP: 'x' is not a number")).to_be_visible()
    cell(23, 0).evaluate(PASTE, "1\n2\n")
    expect(page.get_by_text("Nothing was pasted")).to_be_visible()
    with page.expect_navigation():
        cell(0, 0).evaluate(PASTE, "Time\tICP\n15:00\t14\n")
    expect(page.get_by_text("Preview: nothing is saved yet")).to_be_visible()
    with page.expect_navigation():
        page.set_input_files(
            "[type=file]", {"name": "a.csv", "mimeType": "text/csv", "buffer": b"time;ICP\n18:00;16\n"}
        )
    assert serious_violations(page) == []
    answer(page, {"icp_monitored": "1", "icp_drain": "closed"})
    submit(page)

    open_form(page, study_id, "Hourly monitoring, Day 1")
    assert [cell(row, 0).input_value() for row in range(7)] == ["10", "30", "12.5", "14", "", "", "16"]
    assert cell(2, 4).input_value() == "Ventilator"


def test_a_check_shows_without_a_reload_and_a_change_needs_a_reason_and_has_a_history(sign_in, study_id):
    page = sign_in("coordinator")
    open_form(page, study_id, "Demographics, Baseline")
    page.evaluate("window.stillHere = true")
    answer(page, {"education_years": "26", "race": ["white"]})
    expect(page.get_by_text("Outside the expected range, 0 to 25 years.")).to_be_visible()
    assert page.evaluate("window.stillHere")
    answer(page, {"education_years": "10", "other_roles": ["none"]})
    answer(
        page,
        dict.fromkeys(
            ("ethnicity", "education_level", "employment", "marital_status", "living_situation"), "?unknown"
        ),
    )
    submit(page)

    open_form(page, study_id, "Demographics, Baseline")
    answer(page, {"education_years": "11"})
    page.context.clear_cookies(name="sessionid")
    press(page, "Save changes")
    page.get_by_label("Username").fill("coordinator")
    page.get_by_label("Password").fill(page.password)
    press(page, "Sign in")
    press(page, "Continue and send it")
    expect(page.locator("#education_years")).to_have_value("11")
    page.get_by_label("Reason for the change").fill("Misheard")
    press(page, "Save changes")
    open_form(page, study_id, "Demographics, Baseline")
    with page.expect_popup() as history:
        page.get_by_label("History of Years of education").click()
    expect(history.value.get_by_role("row").nth(1)).to_contain_text(
        re.compile(r"10 years\s*11 years\s*Misheard")
    )


def test_a_form_with_checks_and_skipped_questions_works_without_javascript(sign_in, study_id):
    page = sign_in("coordinator", java_script_enabled=False)
    open_form(page, study_id, "Vital status, Day 30")
    answer(
        page, {"day30_checked_on": f"{noon(1):%Y-%m-%d}", "day30_source": "chart", "day30_status": "alive"}
    )
    answer(page, {"day30_residence": "home"})
    press(page, "Check")
    expect(page.get_by_text("This date is outside the visit's window.")).to_be_visible()
    expect(page.get_by_text("Does not apply, given the answers so far.")).to_have_count(1)
    page.get_by_label("Leave for later").check()
    submit(page)
    expect(page.get_by_label("Vital status, Day 30:")).to_have_text("Open checks")


def test_axe_finds_nothing_serious_on_any_kind_of_page_of_any_role(demo, sign_in, chromium):
    def kind_of(address):
        """Forms are checked above, as they are filled in."""
        address = re.sub(
            r"/forms/(?!day1/hourly|treatment/session)\w+/\w+", "/forms/any", address.partition("?")[0]
        )
        return re.sub(r"\b(HB|[QDSNP])-\w+|/\d+", "", address)

    stranger = chromium.new_page(base_url=demo.address)
    stranger.goto("/")
    violations = serious_violations(stranger)
    seen = set()
    checked = set()
    stranger.evaluate("document.body.append(document.createElement('button'))")
    assert [rule for _, rule, _ in serious_violations(stranger)] == ["button-name"]
    stranger.evaluate("document.querySelector('label').style.color = '#aaa'")
    assert [rule for _, rule, _ in serious_violations(stranger)] == ["button-name", "color-contrast"]
    stranger.close()
    for username in (
        "coordinator",
        "monitor",
        "data-manager",
        "statistician",
        "project-manager",
        "administrator",
        "assessor",
        "dsmb-member",
    ):
        page = sign_in(username)
        waiting = ["/"]
        # These differ by role, or are the way to other pages.
        seen -= {"/", "/subjects/", "/subjects//", "/enrolment/", "/subjects//forms/any/"}
        while waiting:
            address = waiting.pop(0)
            if kind_of(address) in seen or re.search(
                r"\.(pdf|csv|json|zip)\b|^/api/|^/health/(live/)?$", address
            ):
                continue
            seen.add(kind_of(address))
            assert page.goto(address).ok, address
            if address == "/" or kind_of(address) not in checked:
                checked.add(kind_of(address))
                violations += serious_violations(page)
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), address
            waiting += page.evaluate(LOCAL_LINKS)
    assert violations == []
    assert len(seen) >= 28
