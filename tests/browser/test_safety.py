"""One serious event, from the site through disagreement and arbitration to the site's IRB receipt."""

import re

from playwright.sync_api import expect

from tests.browser.steps import answer, press, randomize, screen, serious_violations, site_time, submit
from tests.helpers import eventually, pdf_pages


def test_an_sae_goes_through_arbitration_to_the_irb_receipt(demo, sign_in):
    coordinator = sign_in("coordinator")
    violations = []
    screen(coordinator, age="57")
    study_id = randomize(coordinator)
    coordinator.goto(f"/subjects/{study_id}/")
    coordinator.get_by_role("link", name="Report an event").click()
    coordinator.wait_for_url("**/new/")
    essentials = {
        "ae_term": "Collapsed lung at depth",
        "ae_onset_at": site_time(),
        "ae_aware_at": site_time(),
    }
    answer(coordinator, essentials | {"ae_seriousness": ["life_threatening"], "ae_relation": "probable"})
    submit(coordinator)
    code = coordinator.get_by_role("link", name=re.compile("^S-")).inner_text()

    def mail_to(username, words):
        def find():
            return [
                message
                for message in demo.inbox
                if message["To"].startswith(f"{username}@")
                and code in message["Subject"]
                and words in message["Subject"]
            ]

        [message] = eventually(find, 60)
        assert not re.search(f"{study_id}|depth", message.as_string())
        return message.get_content()

    def follow(username, words, page=None):
        page = page or sign_in(username)
        page.goto(re.search(r"http://\S+", mail_to(username, words))[0])
        violations.extend(serious_violations(page))
        return page

    def rule(page, **answers):
        assert not re.search(f"{study_id}|Site 1|depth|Probable", page.content())
        for question, choice in answers.items():
            page.get_by_role("group", name=re.compile(question)).get_by_label(choice).check()
        press(page, "Record the adjudication")
        expect(page.get_by_role("status")).to_contain_text(code)

    medical = follow("medical-monitor", "needs your review")
    medical.get_by_label("Search for a term").fill("")
    medical.get_by_label("Search for a term").press_sequentially("pneumoth")
    medical.get_by_role("radio", name=re.compile("^Pneumothorax")).check()
    medical.get_by_label("Blinded narrative").fill("A tension pneumothorax in the chamber.")
    press(medical, "Send to the safety monitor")
    expect(medical.get_by_role("alert")).to_contain_text("'chamber' may reveal the arm")
    medical.get_by_label("Blinded narrative").fill("A tension pneumothorax, drained at once.")
    press(medical, "Send to the safety monitor")

    first = sign_in("safety-monitor")
    expect(first.get_by_role("row").filter(has_text=code)).to_contain_text("2 days left")
    rule(
        follow("safety-monitor", "needs your adjudication", first),
        serious="Yes",
        unexpected="No",
        related="No",
    )
    rule(
        follow("safety-monitor-2", "needs your adjudication"), serious="Yes", unexpected="Yes", related="Yes"
    )
    mail_to("project-manager", "possibly related")

    follow("medical-monitor", "needs exposure confirmed", medical).get_by_label("Yes", exact=True).check()
    press(medical, "Record exposure")
    sponsor = follow("principal-investigator", "expedited report")
    with sponsor.expect_download() as report:
        sponsor.get_by_role("link", name="Safety report as PDF").click()
    assert study_id in pdf_pages(report.value.path().read_bytes())[0]
    sponsor.get_by_label("Date filed").fill(f"{site_time():%Y-%m-%d}")
    press(sponsor, "Record the filing")
    expect(sponsor.get_by_role("status")).to_contain_text("report filed")

    executive = follow("executive", "decision")
    executive.get_by_label("Change the protocol").check()
    executive.get_by_label("Reasons").fill("The risk must be named.")
    executive.get_by_label("The DSMB liaison took part").check()
    press(executive, "Record the decision")
    manager = follow("project-manager", "needs notices")
    press(manager, "Send the notices")
    assert "The risk must be named." in mail_to("dsmb-liaison", "Safety notice") + mail_to(
        "coordinator-14", "Safety notice"
    )

    follow("coordinator", "Safety notice", coordinator)
    coordinator.get_by_label("Date submitted to the IRB").fill(f"{site_time():%Y-%m-%d}")
    coordinator.get_by_label("The IRB's reference").fill("IRB-0042")
    press(coordinator, "Record the submission")
    expect(coordinator.get_by_role("status")).to_contain_text("recorded")
    manager.goto(f"/safety/cases/{code}/")
    expect(manager.get_by_role("row").filter(has_text="IRB-0042")).to_contain_text("Site 1")
    assert violations == []


def test_the_demo_has_an_event_at_every_stage(sign_in):
    page = sign_in("medical-monitor")
    page.goto("/safety/")
    stages = page.locator("[name=show] option").evaluate_all("options => options.map(option => option.value)")
    empty = [
        stage
        for stage in stages
        if "/cases/" not in page.request.get(f"/safety/?show={stage}").text().partition("Adverse events <")[2]
    ]
    assert len(stages) > 13 and set(empty) <= {"late"}
