"""The case page's forms share one HTML form."""

import re

import pytest
from playwright.sync_api import expect

from tests.adverse_events.cast import Cast


@pytest.mark.parametrize("has_script", [True, False])
def test_nothing_typed_is_lost_and_enter_sends_no_step(has_script, page_for, subject, user):
    cast = Cast(subject, user)
    page = page_for("medical_monitor", java_script_enabled=has_script)
    page.goto(cast.report().address)
    page.get_by_label("Blinded narrative").fill("A seizure stopped by itself.")
    page.get_by_text("Ask the site").click()
    page.get_by_label("Question").fill("How long did it last?")
    page.get_by_label("Search for a term").fill("seizure")
    if has_script:
        with page.expect_navigation():
            page.keyboard.press("Enter")
    else:
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Search", exact=True).click()
    expect(page.get_by_text("has not been sent yet")).to_have_count(2)
    assert cast.case.stage == "medical_review"
    expect(page.get_by_label("Blinded narrative")).to_have_value("A seizure stopped by itself.")

    page.get_by_role("radio", name=re.compile("^Seizure")).first.check()
    page.get_by_role("button", name="Send to the safety monitor").click()
    expect(page.get_by_role("status")).to_contain_text("sent for adjudication")
    expect(page.get_by_label("Ask the site: Question")).to_have_value("How long did it last?")
