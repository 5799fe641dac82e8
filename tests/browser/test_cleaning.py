"""From a wrong value through DCR, correction, verification and signature to lock, as four roles."""

import re

from playwright.sync_api import expect

from tests.browser.steps import answer, open_form, press, randomize, screen, serious_violations, submit

FORM = "Demographics, Baseline"


def test_a_wrong_value_is_queried_corrected_verified_signed_and_locked(demo, sign_in, hobit):
    coordinator, monitor, investigator, manager = map(
        sign_in, ("coordinator", "monitor", "investigator", "data-manager")
    )
    screen(coordinator, age="44")
    study_id = randomize(coordinator)
    violations = []
    open_form(coordinator, study_id, FORM)
    answer(coordinator, {"race": ["asian"], "education_years": "21", "other_roles": ["none"]})
    answer(
        coordinator,
        dict.fromkeys(
            ("ethnicity", "education_level", "employment", "marital_status", "living_situation"), "?unknown"
        ),
    )
    submit(coordinator)

    open_form(monitor, study_id, FORM)
    monitor.get_by_label("Raise a DCR on Years of education completed").click()
    monitor.get_by_label("What should be clarified?").fill("The admission note says 12.")
    press(monitor, "Raise the DCR")
    code = monitor.locator(".thread a.id").inner_text()

    open_form(coordinator, study_id, FORM)
    field = coordinator.locator(".field").filter(has=coordinator.locator("#education_years"))
    expect(field).to_contain_text("The admission note says 12.")
    answer(coordinator, {"education_years": "12"})
    field.get_by_label("Your answer").fill("Digits swapped")
    violations += serious_violations(coordinator)
    press(coordinator, "Save changes")
    expect(coordinator.get_by_role("status")).to_contain_text(f"changes saved. Answered {code}.")

    manager.goto(f"/dcrs/?q={study_id}")
    for key in ("j", "Enter"):
        manager.keyboard.press(key)
    expect(manager.get_by_role("row").filter(has_text="Years of education")).to_contain_text(
        re.compile(r"21 years\s*12 years")
    )
    violations += serious_violations(manager)
    press(manager, "Close")
    expect(manager.get_by_role("status")).to_contain_text(f"{code} is now closed.")

    open_form(monitor, study_id, FORM)
    press(monitor, "The whole form agrees with the source")
    expect(monitor.get_by_role("status")).to_contain_text("verified")

    def sign(password):
        investigator.get_by_label("Username").fill("investigator")
        investigator.get_by_label("Password").fill(password)
        press(investigator, "Sign")

    investigator.goto(f"/subjects/{study_id}/")
    investigator.get_by_role("link", name="Sign the casebook").click()
    sign("wrong")
    expect(investigator.get_by_role("alert")).to_contain_text("Nothing was signed")
    violations += serious_violations(investigator)
    sign(investigator.password)
    expect(investigator.get_by_role("status")).to_have_text("Signed: 2 forms.")

    manager.goto(f"/subjects/{study_id}/")
    manager.get_by_role("link", name="Lock the subject").click()
    press(manager, "Lock")
    expect(manager.get_by_role("status")).to_contain_text("locked")
    open_form(coordinator, study_id, FORM)
    expect(coordinator.locator(".marks")).to_contain_text(
        re.compile(r"Locked.*Signed.*Site investigator.*complete and accurate.*Verified 8 of 8", re.DOTALL)
    )
    expect(coordinator.locator("#education_years")).to_have_count(0)
    violations += serious_violations(coordinator)

    manager.get_by_role("link", name="Unlock the subject").click()
    manager.get_by_label("Reason").fill("The family gave the marital status")
    press(manager, "Unlock")
    expect(manager.get_by_role("status")).to_contain_text("unlocked")
    open_form(coordinator, study_id, FORM)
    answer(coordinator, {"marital_status": "single"})
    coordinator.get_by_label("Reason for the change").fill("New information")
    press(coordinator, "Save changes")
    expect(coordinator.locator(".marks")).to_contain_text("Signature void")

    manager.goto(f"/audit/?subject={study_id}&field=education_years")
    expect(manager.locator("tbody tr").first).to_contain_text(
        re.compile(f"21 years → 12 years.*{code}: Digits swapped", re.DOTALL)
    )
    assert violations == []
    assert hobit("verify_audit", env=demo.environment).returncode == 0


def test_the_data_manager_runs_the_checks_and_issues_proposals_in_bulk_by_keyboard(sign_in):
    page = sign_in("data-manager")
    page.goto("/checks/")
    press(page, "Run the checks now")
    expect(page.get_by_role("row").filter(has_text="Data manager")).to_contain_text(
        "Finished", timeout=180_000
    )
    page.get_by_role("link", name="proposed DCR").click()
    page.wait_for_url("**status=proposed")
    for key in ("j", "x", "ArrowDown", "ArrowDown", "k", "x"):
        page.keyboard.press(key)
    ticked = [box.get_attribute("value") for box in page.locator("[name=dcr]:checked").all()]
    assert ticked == page.locator("tbody a").all_inner_texts()[:2]
    press(page, "Issue selected DCRs")
    expect(page.get_by_role("status")).to_have_text("2 DCRs are now open.")


def test_the_demo_has_work_waiting_for_each_role(sign_in):
    for username, heading in {
        "coordinator": "DCRs that need you",
        "assessor": "DCRs that need you",
        "ct-reader": "DCRs that need you",
        "investigator": "Casebooks to sign",
        "monitor": "Source data verification and visits",
        "data-manager": "DCRs that need you",
        "project-manager": "Deviations to classify",
        "medical-monitor": "Deviations to classify",
    }.items():
        expect(sign_in(username).get_by_role("heading", name=heading)).to_be_visible()
