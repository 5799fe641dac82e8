"""The trial's whole loop in the demo: screen, randomize, record outcomes, adapt, report."""

import csv
import io
import os
import re
import signal
import zipfile
from datetime import timedelta

from playwright.sync_api import expect

from hobit.accounts.roles import Role
from hobit.trial.study import current_study
from hobit.trial.times import show_instant
from tests.browser.steps import (
    SITE_ZONE,
    answer,
    download,
    due_rows,
    open_form,
    press,
    randomize,
    screen,
    serious_violations,
    site_time,
    submit,
)
from tests.helpers import eventually, pdf_pages
from tests.reports.layout import without_front_matter

WORKER_PATIENCE = {"timeout": 240_000}


def open_due(page, text):
    """From the user's worklist. Gives the study ID."""
    study_id, form = due_rows(page, text).last.get_by_role("link").all()
    found = study_id.inner_text()
    form.click()
    return found


def simulate(page, trials, scenario="All"):
    page.get_by_role("link", name="Simulator").click()
    page.get_by_label("Trials per scenario").fill(trials)
    page.get_by_label("Scenario (optional)").select_option(label=scenario)
    press(page, "Simulate")


def test_the_demo_prints_a_login_for_each_role_and_holds_14_sites(demo, sign_in):
    assert len(demo.logins) == len(Role) + 1
    assert "has 60 subjects" in demo.output
    page = sign_in("executive")
    page.get_by_role("link", name="Enrollment").click()
    expect(page.locator("tbody tr")).to_have_count(14)
    expect(page.get_by_text("every patient, site and result here is synthetic")).to_be_visible()


def test_an_ineligible_patient_goes_on_the_log_with_every_reason(sign_in):
    page = sign_in("coordinator")
    screen(page, age="71", spinal_injury="1")
    expect(page.locator("#eligibility .unmet")).to_have_count(2)
    press(page, "Save and review")
    expect(page.get_by_role("button", name="Randomize")).to_have_count(0)
    study_id = page.locator("h1").inner_text()
    page.get_by_role("navigation").get_by_role("link", name="Screening").click()
    row = page.get_by_role("row").filter(has_text=study_id)
    expect(row).to_contain_text(
        re.compile(r"71 years, Female\s*Age outside 16 to 65\s*Acute spinal cord injury")
    )


def test_from_screening_through_an_interim_to_the_closed_report(demo, sign_in, hobit):
    coordinator = sign_in("coordinator")
    statistician = sign_in("statistician")

    facts = screen(coordinator)
    expect(coordinator.locator("#verdict")).to_have_text("Eligible")
    study_id = randomize(coordinator)
    shown = coordinator.locator(".assignment").inner_text()
    assert sum(f"{arm.treatment}." in shown for arm in current_study().arms) == 1
    deadline = facts["admitted_at"].astimezone(None) + timedelta(hours=6)
    assert show_instant(deadline, SITE_ZONE) in shown

    open_form(coordinator, study_id, "Demographics, Baseline")
    answer(coordinator, {"race": ["white"], "ethnicity": "hispanic", "education_years": "14"})
    answer(coordinator, {"education_level": "?unknown", "employment": "full_time", "other_roles": ["none"]})
    answer(coordinator, {"marital_status": "single", "living_situation": "alone"})
    submit(coordinator)
    open_form(coordinator, study_id, "Baseline risk, Baseline")
    answer(
        coordinator, {"risk_assessed_at": site_time(hours=1), "risk_motor": "4", "risk_conditions": ["none"]}
    )
    answer(coordinator, {"risk_pupils": "2"})
    expect(coordinator.get_by_label("Poor outcome, core model")).to_have_text("0.327")
    submit(coordinator)
    today = f"{site_time():%Y-%m-%d}"
    at_day_30 = open_due(coordinator, "Vital status")
    answer(coordinator, {"day30_checked_on": today, "day30_source": "chart", "day30_status": "alive"})
    answer(coordinator, {"day30_residence": "icu"})
    submit(coordinator)

    assessor = sign_in("assessor")
    at_month_3 = open_due(assessor, "Month 3")
    answer(
        assessor, {"gose_date": today, "gose_respondent": "both", "gose_alive": "1", "gose_conscious": "1"}
    )
    answer(assessor, {"gose_home": "0", "gose_shopping": "0", "gose_travel": "0", "gose_work": "1"})
    answer(assessor, {"gose_work_before": "0", "gose_work_extent": "unable"})
    expect(assessor.get_by_label("GOS-E category")).to_have_text("5: Lower moderate disability")
    submit(assessor)
    assert not re.search(r"\bATA\b|NBH|Control", assessor.locator("body").inner_text())

    # The demo has its past interims. The next must hold what was just entered.
    statistician.get_by_role("link", name="Interims").click()
    past = (
        statistician.get_by_role("row").filter(has_text="The schedule").filter(has_text="Published").count()
    )
    assert past >= 1
    # A simulation that would take minutes delays neither the interim nor, below, the mail.
    simulator = sign_in("statistician")
    simulate(simulator, trials="100000")
    press(statistician, "Start an interim now")
    expect(statistician.locator(".heading .badge")).to_have_text(["Published", "Agrees"], **WORKER_PATIENCE)
    interim = statistician.locator("h1").inner_text()
    expect(statistician.get_by_text(re.compile(r"pymc \d"))).to_be_visible()
    frozen = {
        row["subject"]: row
        for row in csv.DictReader(
            download(statistician, re.compile(r"interim-\d+.csv")).decode().splitlines()
        )
    }
    assert (frozen[study_id]["day1"], frozen[at_day_30]["month1"], frozen[at_month_3]["month3"]) == (
        "1",
        "1",
        "1",
    )
    shares = (
        statistician.get_by_label("Results by arm").locator("td.number:nth-last-child(2)").all_inner_texts()
    )

    screen(coordinator, age="52")
    next_id = randomize(coordinator)
    statistician.get_by_role("link", name="Allocation").click()
    expect(statistician.get_by_role("row").filter(has_text=next_id)).to_contain_text(interim)
    eventually(lambda: any(next_id in message.get_content() for message in demo.inbox))
    expect(simulator.get_by_text(re.compile(r"\d+ of 2800 blocks"))).to_be_visible()
    press(simulator, "Cancel the run")
    expect(simulator.locator(".heading .badge")).to_have_text("Canceled")

    board = sign_in("dsmb-member")
    earlier = board.get_by_role("link", name="Download the closed report").get_attribute("href")
    statistician.get_by_role("navigation").get_by_role("link", name="Reports").click()
    draft = statistician.locator("section").filter(has_text=f"After {interim.lower()}")
    expect(draft.get_by_role("link", name="Closed report")).to_be_visible(**WORKER_PATIENCE)
    board.reload()
    expect(board.get_by_role("link", name="Download the closed report")).to_have_attribute("href", earlier)
    with statistician.expect_navigation():
        draft.get_by_role("button", name="Release").click()
    board.reload()
    report = " ".join(pdf_pages(download(board, "Download the closed report")))
    assert "Accrual" in report and f"{interim} advises" in report
    assert len(shares) == 8 and all(share in report for share in shares)
    assert not re.search(r"\bATA\b|NBH", without_front_matter(report))

    assert hobit("verify_randomization", env=demo.environment).returncode == 0


def test_the_statistician_simulates_the_design_and_forecasts_the_trial(sign_in):
    page = sign_in("statistician")
    simulate(page, trials="300", scenario="Large")
    expect(page.get_by_role("row").filter(has_text="published 0.97")).to_contain_text(
        re.compile(r"0\.9\d\d"), **WORKER_PATIENCE
    )
    expect(page.locator("#examples .chart")).to_have_count(6)
    assert serious_violations(page) == []
    page.get_by_role("navigation", name="Main").get_by_role("link", name="Simulator").click()
    press(page, "Forecast from today's data")
    expect(page.get_by_text("Ends in success", exact=True)).to_be_visible(**WORKER_PATIENCE)
    assert serious_violations(page) == []


def test_a_number_on_the_dashboard_leads_to_its_list_and_its_file(sign_in):
    page = sign_in("data-manager")
    page.get_by_role("link", name="Dashboard").click()
    number = page.get_by_label(re.compile("^Died: "))
    deaths = int(number.inner_text())
    number.click()
    expect(page.locator("tbody tr")).to_have_count(deaths)
    assert len(download(page, "Download as CSV").splitlines()) == deaths + 1 > 1


def test_the_worker_makes_an_export_and_the_apis_page_loads_from_here(sign_in):
    page = sign_in("statistician")
    page.get_by_role("link", name="Data", exact=True).click()
    page.get_by_label("Format").select_option("subjects")
    press(page, "Export")
    expect(page.get_by_text("Ready,")).to_be_visible(**WORKER_PATIENCE)
    with zipfile.ZipFile(io.BytesIO(download(page, "Subject table"))) as archive:
        assert len(archive.read("_subject_table.csv").splitlines()) > 60
    page.get_by_role("link", name="hobit's API").click()
    expect(page.get_by_text("/api/v1/records/")).to_be_visible()


def test_a_web_server_that_dies_is_started_again(demo, sign_in):
    [web] = [
        process
        for process in demo.processes()
        if process.info["ppid"] == demo.process.pid and "gunicorn" in (process.info["cmdline"] or [])
    ]
    os.killpg(web.pid, signal.SIGKILL)
    sign_in("monitor")
    assert "The web process stopped and is being restarted" in demo.output


def test_ctrl_c_stops_every_process_and_the_next_start_has_the_same_data(demo, sign_in):
    page = sign_in("coordinator")
    screen(page, age="61")
    study_id = randomize(page)
    logins = demo.logins
    assert {"postgres", "redis-server"} <= {process.info["name"] for process in demo.processes()}
    assert demo.interrupt() == 0
    eventually(lambda: not demo.processes(), 5)

    demo.start()
    assert "Building" not in demo.output
    assert demo.logins == logins
    assert sign_in("coordinator").goto(f"/subjects/{study_id}/assignment/").ok
