"""From an empty folder to a first subject, with nothing but `hobit init`, `hobit serve` and a browser."""

import re

import pyotp
from playwright.sync_api import expect

from tests.browser.steps import answer, open_form, press, randomize, screen, serious_violations, site_time
from tests.helpers import eventually

PASSWORD = "quiet lantern on the ward"
LINK = re.compile(r"/accounts/link/\S+")


def take_up(page, link):
    """Gives the recovery codes."""
    page.goto(link)
    answer(page, {"new_password": PASSWORD, "new_password_again": PASSWORD})
    press(page, "Continue")
    page.get_by_label("Code", exact=True).fill(
        pyotp.TOTP(page.locator("#key").inner_text().replace(" ", "")).now()
    )
    page.get_by_role("button", name="Continue").dblclick()
    expect(page.get_by_role("heading", name="Your recovery codes")).to_be_visible()
    codes = page.locator(".codes li").all_inner_texts()
    press(page, "I have kept them")
    expect(page.get_by_role("heading", name="Home")).to_be_visible()
    return codes


def invite(page, inbox, username, **role):
    page.goto("/people/invite/")
    email = f"{username}@example.invalid"
    answer(page, {"name": username.capitalize(), "email": email, "username": username} | role)
    press(page, "Send the invitation")
    [message] = eventually(lambda: [mail for mail in inbox if mail["To"] == email], 60)
    return LINK.search(message.get_content())[0]


def make_ready(page):
    page.get_by_role("link", name="Site 1").first.click()
    page.get_by_role("link", name="Activate the site").click()
    page.get_by_label("Reason").fill("Approvals are in")
    press(page, "Activate")
    page.get_by_label("Record for Coordinator").click()
    expect(page.get_by_label("From", exact=True).first).to_be_visible()
    for field in page.locator('[name="valid_from"], [name$="-completed"]').all():
        field.fill(f"{site_time(days=2):%Y-%m-%d}")
    page.locator("main button.primary").click()
    expect(page.get_by_role("status")).to_contain_text("Recorded")
    page.get_by_role("link", name="Record the IRB's approval").click()
    page.get_by_label("Reference or version").fill("IRB 1")
    page.get_by_label("Valid from").fill(f"{site_time(days=2):%Y-%m-%d}")
    press(page, "Record")
    expect(page.get_by_role("status")).to_contain_text("The document is recorded")


def come_back_after_a_time_out(page, study_id, recovery_code):
    page.clock.install()
    open_form(page, study_id, "Demographics, Baseline")
    with page.expect_response(lambda response: response.request.method == "POST"):
        page.locator("#education_years").fill("12")
    page.context.clear_cookies(name="sessionid")
    page.clock.fast_forward("31:00")
    expect(page.get_by_role("heading", name="coordinator is signed out")).to_be_visible()
    assert study_id not in page.locator("body").inner_text() + page.title()
    with page.expect_popup() as opened:
        press(page, "Sign in again")
    answer(opened.value, {"username": "coordinator", "password": PASSWORD})
    press(opened.value, "Sign in")
    opened.value.get_by_label("Code").fill(recovery_code)
    with opened.value.expect_event("close"):
        opened.value.get_by_role("button", name="Continue").click(no_wait_after=True)
    expect(page.locator("#education_years")).to_be_visible()
    press(page, "Save as draft")
    expect(page.get_by_role("status").first).to_contain_text("saved")


def test_a_real_trial_goes_from_an_empty_folder_to_its_first_subject(unused_installation, tablet, hobit):
    trial = unused_installation
    made = hobit("init", "--email", "admin@example.invalid", env=trial.environment)
    assert made.returncode == 0, made.stderr
    trial.start("serve")
    administrator, manager, coordinator = (tablet(trial.address) for _ in range(3))
    take_up(administrator, LINK.search(made.stdout)[0])
    assert "synthetic" not in administrator.content()
    administrator.get_by_role("link", name="Add each site").click()
    answer(administrator, {"name": "Site 1", "country": "US", "time_zone": "America/Chicago"})
    press(administrator, "Add the site")

    codes = take_up(
        coordinator, invite(administrator, trial.inbox, "coordinator", role="coordinator", site="Site 1")
    )
    take_up(manager, invite(administrator, trial.inbox, "manager", role="project_manager"))
    assert serious_violations(administrator) == []
    expect(coordinator.locator("main")).to_contain_text("not yet active")
    make_ready(manager)
    screen(coordinator)
    come_back_after_a_time_out(coordinator, randomize(coordinator), codes[0])

    refused = hobit("demo", "--no-serve", env=trial.environment)
    assert refused.returncode == 1 and "holds a real trial" in refused.stderr
