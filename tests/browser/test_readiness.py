"""From `hobit init` with roles missing: a serious event that has nobody to review it is never lost."""

import re

from playwright.sync_api import expect

from tests.browser.steps import answer, press, randomize, screen, serious_violations, site_time, submit
from tests.browser.test_real_trial import LINK, invite, make_ready, take_up
from tests.helpers import eventually

MEDICAL_MONITOR = "Internal medical monitor"
OTHER_CENTRAL_ROLES = {
    "safety_monitor": "Medical safety monitor",
    "executive": "Executive committee",
    "dsmb_liaison": "DSMB liaison",
    "principal_investigator": "Principal investigator",
    "statistician": "Unblinded statistician",
}


def mail_to(inbox, username, words):
    def find():
        return [mail for mail in inbox if mail["To"].startswith(f"{username}@") and words in mail["Subject"]]

    [message] = eventually(find, 90)
    return message


def wait_for_health(page, state):
    eventually(lambda: page.request.get("/health/").json()["checks"]["roles"] == state, 30)


def report_a_serious_event(page):
    """Gives the study ID and the case's code."""
    screen(page)
    study_id = randomize(page)
    page.goto(f"/subjects/{study_id}/")
    page.get_by_role("link", name="Report an event").click()
    page.wait_for_url("**/new/")
    answer(page, {"ae_term": "Cardiac arrest", "ae_onset_at": site_time(), "ae_aware_at": site_time()})
    answer(page, {"ae_seriousness": ["life_threatening"], "ae_relation": "probable"})
    submit(page)
    return study_id, page.get_by_role("link", name=re.compile("^S-")).first.inner_text()


def test_a_serious_event_with_no_medical_monitor_raises_the_alarm_and_reaches_the_first_one(
    unused_installation, tablet, hobit
):
    trial = unused_installation
    inbox = trial.inbox
    made = hobit("init", "--email", "admin@example.invalid", env=trial.environment)
    assert made.returncode == 0, made.stderr
    trial.start("serve")
    administrator, manager, coordinator, newcomer = (tablet(trial.address) for _ in range(4))
    take_up(administrator, LINK.search(made.stdout)[0])
    administrator.get_by_role("link", name="Add each site").click()
    answer(administrator, {"name": "Site 1", "country": "US", "time_zone": "America/Chicago"})
    press(administrator, "Add the site")

    administrator.goto("/")
    administrator.get_by_role("link", name="Check readiness").click()
    for lack in (MEDICAL_MONITOR, *OTHER_CENTRAL_ROLES.values(), "Site investigator", "Working email"):
        expect(administrator.get_by_text(lack, exact=True)).to_be_visible()
    assert serious_violations(administrator) == []
    press(administrator, "Send a test email")
    mail_to(inbox, "admin", "Test email")

    take_up(coordinator, invite(administrator, inbox, "coordinator", role="coordinator", site="Site 1"))
    take_up(manager, invite(administrator, inbox, "manager", role="project_manager"))
    wait_for_health(administrator, "ok")
    manager.goto("/regulatory/sites/1/activate/")
    expect(manager.locator("#lacking")).to_contain_text(MEDICAL_MONITOR)
    expect(manager.locator("#lacking")).not_to_contain_text("Working email")
    manager.goto("/")
    make_ready(manager)
    study_id, code = report_a_serious_event(coordinator)

    # The other roles are filled, so that only the medical monitor keeps the alarm on.
    take_up(newcomer, invite(administrator, inbox, "investigator", role="investigator", site="Site 1"))
    for role in OTHER_CENTRAL_ROLES:
        newcomer.context.clear_cookies()
        take_up(newcomer, invite(administrator, inbox, role, role=role))
    newcomer.context.clear_cookies()
    take_up(newcomer, invite(administrator, inbox, "arbiter", role="safety_monitor"))
    alarm = mail_to(inbox, "admin", f"Nobody has the role {MEDICAL_MONITOR}")
    assert not re.search(f"{study_id}|{code}|Cardiac", alarm.as_string())
    link = invite(administrator, inbox, "medical", role="medical_monitor")
    administrator.goto("/")
    expect(administrator.locator("#vacant-roles li")).to_have_text([MEDICAL_MONITOR])
    wait_for_health(administrator, "failing")
    assert administrator.request.get("/health/").status == 503

    newcomer.context.clear_cookies()
    take_up(newcomer, link)
    held = mail_to(inbox, "medical", "needs your review")
    assert code in held["Subject"] and "when nobody had the role" in held.get_content()
    newcomer.goto(re.search(r"/safety/\S+", held.get_content())[0])
    expect(newcomer.locator("main")).to_contain_text("Cardiac arrest")
    wait_for_health(administrator, "ok")
    administrator.reload()
    expect(administrator.locator("#vacant-roles")).to_have_count(0)
