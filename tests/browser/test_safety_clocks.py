"""One event from the bedside to the last IRB receipt, with the clock moved forward between the steps."""

import re
from datetime import datetime, timedelta

import pytest
import time_machine
from playwright.sync_api import expect

from adverse_events.models import Case, Clock
from adverse_events.reporting.selectors import evaluation_of
from adverse_events.tasks import chase_clocks
from hobit import clock
from hobit.outbox.models import Mail
from hobit.outbox.tasks import send_due_mail
from randomization.state import Enrollment
from tests.browser.steps import SITE_ZONE, answer, press, submit
from tests.helpers import PASSWORD, enroll

# A Monday. It is in the future, or the browser would throw the server's cookies away as expired.
AWARE_AT = datetime(2040, 4, 2, 9, tzinfo=SITE_ZONE)
STEPS = "report completion causality review ruling decision action notice receipt filing required"


class Rehearsal:
    """Moves the clock, and opens each page from the email that asks for it."""

    def __init__(self, traveler, page_for, is_late):
        self.traveler = traveler
        self.page_for = page_for
        self.is_late = is_late

    def wait(self, kind, **which):
        """Wait a little, or until this clock is overdue, and let the workers do their rounds."""
        deadline = Clock.objects.filter(kind=kind, stopped_at=None, **which).get()
        if self.is_late:
            # A day, because some steps are recorded only to the day.
            self.traveler.move_to(max(clock.now(), deadline.due_at + timedelta(days=1)))
        else:
            self.traveler.shift(timedelta(hours=3))
        chase_clocks()
        overdue_notices = Mail.objects.filter(occasion__startswith=f"escalation {deadline.pk} ")
        assert overdue_notices.exists() == self.is_late, kind

    def follow(self, username, words):
        mail = Mail.objects.filter(recipient=f"{username}@example.invalid", title__contains=words).first()
        assert re.search(r"(Urgent|Action needed): .*, due \d", mail.title)
        page = self.page_for(username)
        page.goto(re.search(r"/safety/\S+", mail.body)[0])
        expect(page.locator("[data-seconds-left]").first).to_be_visible()
        if self.is_late:
            expect(page.get_by_text("Overdue by").first).to_be_visible()
        return page

    def today(self):
        return f"{clock.now().astimezone(SITE_ZONE):%Y-%m-%d}"


def done(page, button, words):
    press(page, button)
    expect(page.get_by_role("status").first).to_contain_text(words)


@pytest.mark.parametrize("is_late", [False, True], ids=["on time", "late at each step"])
def test_an_event_goes_from_the_bedside_to_the_last_irb_receipt(is_late, page_for, user):
    with time_machine.travel(AWARE_AT - timedelta(hours=5)) as traveler:
        subject = enroll(user("coordinator")).subject
        trial = Rehearsal(traveler, page_for, is_late)
        traveler.move_to(AWARE_AT + timedelta(hours=26 if is_late else 2))
        report_and_sign(trial, subject)
        review_and_decide(trial)
        tell_everyone(trial)

        case = Case.objects.get()
        deadlines = Clock.objects.filter(kind__in=STEPS.split(), is_void=False)
        assert {deadline.kind for deadline in deadlines} == set(STEPS.split())
        assert {(bool(deadline.stopped_at), bool(deadline.late_by)) for deadline in deadlines} == {
            (True, is_late)
        }
        assert case.stage == "closed"
        sponsor = page_for("principal_investigator")
        sponsor.goto(evaluation_of(case).matter.address)
        expect(sponsor.get_by_text("Late by" if is_late else "On time")).to_be_visible()
        expect(sponsor.get_by_role("row").filter(has_text="2040")).to_have_count(7)


def report_and_sign(trial, subject):
    coordinator = trial.page_for("coordinator")
    coordinator.goto(f"/subjects/{subject}/")
    coordinator.get_by_role("link", name="Report an event").click()
    coordinator.wait_for_url("**/new/")
    essentials = {
        "ae_term": "Tension pneumothorax during decompression",
        "ae_onset_at": AWARE_AT,
        "ae_aware_at": AWARE_AT,
        "ae_seriousness": ["life_threatening"],
    }
    answer(coordinator, essentials)
    submit(coordinator)

    trial.wait("completion")
    coordinator = trial.follow("coordinator", "is incomplete")
    coordinator.get_by_role("link", name="Update or withdraw").click()
    coordinator.wait_for_url("**/adverse_event/1/")
    the_rest = {
        "ae_grade": "4",
        "ae_special_interest": "pneumothorax",
        "ae_relation": "probable",
        "ae_expected": "0",
        "ae_action": "stopped",
        "ae_treatment": ["procedure"],
        "ae_outcome": "resolved",
        "ae_resolved_on": trial.today(),
        "ae_narrative": "It was drained at once.",
    }
    answer(coordinator, the_rest)
    coordinator.get_by_label("Reason for").fill("The rest of the report")
    done(coordinator, "Save changes", "saved")

    trial.wait("causality")
    investigator = trial.follow("investigator", "signature of its causality")
    investigator.get_by_role("link", name="Sign the causality").click()
    investigator.get_by_label("Username").fill("investigator")
    investigator.get_by_label("Password").fill(PASSWORD)
    done(investigator, "Sign", "is signed")


def review_and_decide(trial):
    trial.wait("review")
    medical = trial.follow("medical_monitor", "needs your review")
    medical.get_by_role("radio", name=re.compile("^Pneumothorax")).check()
    medical.get_by_label("Blinded narrative").fill("A tension pneumothorax, drained at once.")
    done(medical, "Send to the safety monitor", "sent for adjudication")

    trial.wait("ruling")
    blinded = trial.follow("safety_monitor", "needs your adjudication")
    for question in ("serious", "unexpected", "related"):
        blinded.get_by_role("group", name=re.compile(question)).get_by_label("Yes").check()
    done(blinded, "Record the adjudication", "adjudicated")

    trial.wait("decision")
    medical = trial.follow("medical_monitor", "needs exposure confirmed")
    medical.get_by_label("Yes", exact=True).check()
    done(medical, "Record exposure", "exposure recorded")
    executive = trial.follow("executive", "committee's decision")
    executive.get_by_label("Pause enrollment").check()
    executive.get_by_label("Reasons").fill("Until every valve is checked.")
    executive.get_by_label("The DSMB liaison took part").check()
    done(executive, "Record the decision", "decided")

    trial.wait("action")
    manager = trial.follow("project_manager", "decision for you to carry out")
    manager.get_by_role("link", name="Carry out the decision").click()
    done(manager, "Confirm: pause enrollment", "carried out")
    assert Enrollment.now().state() == "paused"
    done(manager, "Send the notices", "notices sent")
    send_due_mail()


def tell_everyone(trial):
    trial.wait("filing")
    sponsor = trial.follow("principal_investigator", "for you to file")
    sponsor.get_by_label("Date filed").fill(trial.today())
    done(sponsor, "Record the filing", "report filed")

    trial.wait("required")
    investigator = trial.follow("investigator", "Investigator's report")
    investigator.get_by_role("link", name="Record who was told").click()
    investigator.get_by_label("Date").fill(trial.today())
    done(investigator, "Record it", "recorded")

    for number, username in enumerate(["coordinator", "investigator2", "coordinator3"], start=1):
        assert Clock.objects.get(kind="filing").stopped_at is None
        trial.wait("receipt", site__number=number)
        site = trial.follow(username, "Safety notice")
        site.get_by_label("Date submitted to the IRB").fill(trial.today())
        done(site, "Record the submission", "recorded")
