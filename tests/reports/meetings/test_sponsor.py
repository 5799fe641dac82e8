"""What the sponsor and the statistician see of a meeting, and what it makes them do."""

import re
from datetime import timedelta
from uuid import uuid4

import pytest
import time_machine
from django.db import transaction

from crfs.actions.locks import lock_trial
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.celery import app
from hobit.documents import pdf
from hobit.outbox.actions import release_held_mail
from hobit.outbox.models import HeldMail
from hobit.outbox.recipients import holders
from randomization.actions.enrollment import set_enrollment
from randomization.models import ArmOrder, EnrollmentState
from randomization.selectors import arm_codes
from reports.meetings.actions.answering import answer_item
from reports.meetings.models import Answer
from reports.meetings.tasks import send_meeting_reminders
from tests.helpers import appoint, behind_the_triggers, inputs_of, pdf_pages
from tests.reports.meetings.board import SPONSOR, mail_to

TOKEN = re.compile(r'name="csrfmiddlewaretoken" value="[^"]*')
READERS = (SPONSOR, "executive", "project_manager")


def vacate(role):
    behind_the_triggers(f"UPDATE accounts_user SET is_active = false WHERE username = '{role}'")


def close_arm(code, state, user):
    [arm] = [number for number, letter in arm_codes(WORKER).items() if letter == code]
    ArmOrder.objects.create(
        request_key=uuid4(),
        arm=arm,
        state=state,
        lets_finish=False,
        grounds="As recommended",
        proposed_at=clock.now(),
        proposed_by=user("dsmb_member"),
        proposer_side="board",
        outcome="signed",
        decided_at=clock.now(),
        decided_by=user(SPONSOR),
    )


@pytest.mark.long
def test_nothing_that_the_sponsor_sees_depends_on_the_closed_part(board, browse, monkeypatch):
    monkeypatch.setattr(pdf, "_typeset", str.encode)
    open_part = {"recommendation": "suspend_arm", "open_minutes": "We met.", "open_requests": "One\nTwo"}

    def look(meeting, *, has_closed_part):
        if has_closed_part:
            board.sign(meeting, **open_part, arms=["B", "C"], closed_minutes="Secret", closed_requests="X\nY")
            board.answer(meeting, "Request C1", is_accepted=False, text="Secret")
            board.sign(meeting, closed_minutes="More", closed_requests="Z", withdrawn=["C2"])
        else:
            board.sign(meeting, **open_part, arms=["A"])
        board.sign(meeting, open_requests="Three", closed_minutes="Again" if has_closed_part else "")
        board.answer(meeting, "Request 2")
        if has_closed_part:
            board.write(meeting, open_minutes="A draft")
        with clock.pretend(clock.now() + timedelta(20)):
            send_meeting_reminders()
        endings = ["", "letter.pdf", "minutes.pdf", "requests/2/", "requests/3/", "requests/4/"]
        endings += ["recommendations/0/", "closed-requests/1/", "draft/"]
        addresses = ["/", "/meetings/", *(meeting.address + ending for ending in endings)]
        seen = {}
        for role in READERS:
            for address in addresses:
                page = clients[role].get(address)
                seen[role, address] = page.status_code, TOKEN.sub("", page.text)
            seen[role] = [(mail.title, mail.body) for mail in mail_to(role)]
        trail = clients["project_manager"].get("/audit/").text
        assert "Download" in trail
        assert not re.search("Secret|[Bb]oard&#x27;s (letter|request)|Board meeting|Answer to", trail)
        return seen

    with time_machine.travel(clock.now(), tick=False):
        clients = {role: browse(role) for role in READERS}
        meeting = board.schedule()
        with transaction.atomic():
            without = look(meeting, has_closed_part=False)
            transaction.set_rollback(True)
        assert look(meeting, has_closed_part=True) == without
    assert "Addendum 1" in without[SPONSOR, meeting.address][1]
    assert ">Suspend an arm</a>" in without[SPONSOR, "/"][1]
    assert len(without[SPONSOR]) == 4


@pytest.mark.long
def test_the_letter_has_the_open_part_and_the_minutes_have_both(board, browse):
    meeting = board.meet(
        "drop_arm",
        arms=["D"],
        open_requests="Tell <the> sites.",
        closed_minutes="Lungs.",
        closed_requests="More.",
    )
    board.answer(meeting, "Request C1", text="Next time.")
    member = browse("dsmb_member")

    letter, minutes = (
        " ".join(pdf_pages(member.get(f"{meeting.address}{name}.pdf").content))
        for name in ("letter", "minutes")
    )

    for text in (
        "Recommendation: Drop an arm",
        "Request 1: Tell <the> sites.",
        "electronically by dsmb_member",
    ):
        assert text in letter and text in minutes
    for text in ("arm D", "Lungs.", "Request C1: More.", "Next time.", "CLOSED"):
        assert text not in letter and text in minutes


def test_the_sponsor_answers_from_home_and_must_give_a_reason_to_decline(board, browse):
    meeting = board.meet(open_requests="Hurry.", closed_requests="Show more.")
    sponsor = browse(SPONSOR)
    address = f"{meeting.address}requests/1/"
    assert address in sponsor.get("/").text
    form = inputs_of(sponsor.get(address)) | {"is_accepted": "decline"}
    assert "To decline, give the reason" in sponsor.post(address, form).text

    for _ in range(2):
        assert sponsor.post(address, form | {"text": "We cannot."}).status_code == 302

    assert Answer.objects.count() == 1
    assert board.tasks() == ["Answer the recommendation"]
    assert board.tasks("statistician") == ["Answer request C1"]
    assert board.tasks("executive") == []
    assert "has declined request 1" in mail_to("dsmb_member")[-1].body

    stale = sponsor.post(address, form | {"is_accepted": "accept", "text": "After all"})
    assert "answered after you opened the page" in stale.text and "After all" in stale.text
    sponsor.post(address, inputs_of(stale))
    assert [answer.text for answer in board.item(meeting, "Request 1").answers] == ["We cannot.", "After all"]


@pytest.mark.parametrize(
    ("title", "role"),
    [("Request C1", SPONSOR), ("Request 1", "statistician"), ("Recommendation", "project_manager")],
)
def test_only_the_one_who_was_asked_may_answer(title, role, board):
    item = board.item(board.meet(open_requests="One", closed_requests="Two"), title)
    with pytest.raises(NotAllowed):
        answer_item(item=item, is_accepted=True, text="", answers_seen=0, by=board.user(role))


@pytest.mark.parametrize(
    ("recommendation", "too_little", "enough"), [("pause", "open", "paused"), ("stop", "paused", "closed")]
)
def test_a_pause_or_stop_stays_urgent_until_the_whole_trial_is_in_that_state(
    recommendation, too_little, enough, board, browse, site
):
    def set_state(state, site=None):
        set_enrollment(site=site, state=EnrollmentState(state), reason="Why", by=board.user(SPONSOR))

    # One that ended before the meeting does not count.
    set_state(enough)
    set_state("open")
    meeting = board.meet(recommendation)
    board.answer(meeting, "Recommendation")
    board.answer(board.meet("continue"), "Recommendation")
    set_state(enough, site)
    set_state(too_little)
    assert len(board.tasks()) == len(board.tasks("dsmb_member")) == 1
    home = browse("project_manager").get("/").text
    assert "Urgent" in home and "/enrolment/state/" in home

    set_state(enough)
    assert board.tasks() == []
    set_state("open")
    assert board.tasks() == []
    assert "Carried out" in browse(SPONSOR).get(meeting.address).text


def test_declining_in_writing_ends_the_urgent_task_and_accepting_after_all_brings_it_back(board):
    meeting = board.meet("stop")
    board.answer(meeting, "Recommendation", is_accepted=False, text="We disagree.")
    assert board.tasks() == []
    board.answer(meeting, "Recommendation")
    assert board.tasks() == ["Stop the trial: close enrollment"]


def test_a_recommendation_about_arms_stays_until_an_order_closes_each_of_them(board, browse, user):
    meeting = board.meet("drop_arm", arms=["B", "C"])
    board.answer(meeting, "Recommendation")
    assert '<a href="/arms/">Drop an arm</a>' in browse("dsmb_member").get("/").text
    for code, state in (("A", "dropped"), ("B", "dropped"), ("C", "suspended")):
        close_arm(code, state, user)
        assert board.tasks() == ["Drop an arm"]
    close_arm("C", "dropped", user)
    assert board.tasks() == []


def test_reminders_come_before_the_deadline_then_weekly_and_stop_with_the_answer(board):
    assert "reports.meetings.tasks.send_meeting_reminders" in app.conf.beat_schedule
    meeting = board.meet(open_requests="Hurry.")

    def mail_on(day):
        before = len(mail_to(SPONSOR))
        with clock.pretend(meeting.signed_at + timedelta(day)):
            send_meeting_reminders()
        return [mail.title.split("] ")[1].split(":")[0] for mail in mail_to(SPONSOR)[before:]]

    days = (10, 12, 13, 15, 16, 22)
    assert [mail_on(day) for day in days] == [[], ["Reminder"], [], ["Overdue"], [], ["Overdue"]]
    assert "Answer request 1" in mail_to("dsmb_member")[-1].body
    assert mail_to("executive") == []
    board.answer(meeting, "Recommendation")
    board.answer(meeting, "Request 1")
    assert mail_on(30) == []


def test_an_urgent_recommendation_is_chased_daily_with_the_leaders_too(board):
    meeting = board.meet("pause")
    for hours in (25, 26, 49):
        with clock.pretend(meeting.signed_at + timedelta(hours=hours)):
            send_meeting_reminders()
    assert [len(mail_to(role)) for role in READERS] == [3, 3, 3]
    assert "Urgent" in mail_to(SPONSOR)[0].title


def test_with_vacant_roles_the_letter_waits_for_the_next_sponsor_and_the_closed_mail_is_secret(board):
    vacate(SPONSOR)
    vacate("statistician")
    meeting = board.meet(closed_requests="Show more.")
    held = {mail.roles: mail.is_secret for mail in HeldMail.objects.all()}
    assert held == {SPONSOR: False, "statistician": True}

    appoint("successor", Role.PRINCIPAL_INVESTIGATOR)
    release_held_mail(vacant=holders(Role.PRINCIPAL_INVESTIGATOR), by=WORKER)

    assert any(meeting.address in mail.body for mail in mail_to("successor"))
    assert board.tasks("successor") == ["Answer the recommendation"]


def test_a_locked_trial_still_meets_signs_and_answers(board):
    lock_trial(reason="The end", by=board.user("data_manager"))
    meeting = board.meet(open_requests="Publish.")
    board.answer(meeting, "Request 1")
    assert board.tasks() == ["Answer the recommendation"]


def test_once_a_recommendation_is_carried_out_no_page_says_that_it_must_be(board, browse, user):
    meeting = board.meet("suspend_arm", arms=["B"])
    sponsor = browse(SPONSOR)
    form_address = board.item(meeting, "Recommendation").answer_address
    assert "The task stays until" in sponsor.get(meeting.address).text
    assert "Accepting does not carry it out" in sponsor.get(form_address).text

    close_arm("B", "suspended", user)

    page = sponsor.get(meeting.address).text
    assert "answer is missing" in page and "The task stays until" not in page
    form = sponsor.get(form_address).text
    assert "already been carried out" in form and "Accepting does not" not in form
