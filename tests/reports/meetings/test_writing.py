"""Arranging a meeting, and writing and signing its letter."""

import re
from datetime import timedelta

import pytest
from django.db import DatabaseError, transaction

from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER, acting
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from reports.meetings.actions.arranging import cancel_meeting, choose_reports, move_meeting
from reports.meetings.actions.signing import record_signature
from reports.meetings.disclosure import disclosures_in
from reports.meetings.models import BoardRequest, Letter, Meeting
from reports.meetings.proceedings import Proceedings
from reports.meetings.review import fingerprint
from reports.meetings.selectors import reports_of
from reports.models import DataCut, Report
from tests.helpers import PASSWORD, inputs_of
from tests.reports.meetings.board import SPONSOR, mail_to

CREDENTIALS = {"username": "dsmb_member", "password": PASSWORD}


def in_days(days):
    return clock.now().date() + timedelta(days)


def test_a_meeting_is_scheduled_once_then_moved_and_canceled_and_only_the_board_hears(board, browse):
    liaison = browse("dsmb_liaison")
    form = inputs_of(liaison.get("/meetings/new/"))
    assert "Check the year" in liaison.post("/meetings/new/", form | {"held_on": "0026-01-05"}).text
    for _ in range(2):
        liaison.post("/meetings/new/", form | {"held_on": in_days(10)})
    address = Meeting.objects.get().address
    assert "Next meeting" in liaison.get("/").text
    for _ in range(2):
        liaison.post(f"{address}move/", {"held_on": in_days(-1)})
    assert Meeting.objects.get().held_on == in_days(-1)
    assert board.tasks("dsmb_member") == ["Write and sign the letter"]

    board.write(Meeting.objects.get(), recommendation="continue", open_minutes="Half written")
    for _ in range(2):
        assert liaison.post(f"{address}cancel/", {"reason": "No quorum"}).status_code == 302

    page = liaison.get(address).text
    assert "No quorum" in page and "Half written" in page
    assert board.tasks("dsmb_member") == []
    assert len(mail_to("dsmb_member")) == len(mail_to("statistician")) == 3
    assert mail_to(SPONSOR) == []
    assert browse(SPONSOR).get(address).status_code == 404
    letter = Letter.objects.get()
    with pytest.raises(Refused, match="was canceled"):
        record_signature(
            meeting=letter.meeting, sequence=0, seen=fingerprint(letter), by=board.user("dsmb_member")
        )


def test_requested_reports_join_the_meeting_once_released_and_signing_fixes_them(board, browse):
    meeting = board.schedule()
    member = browse("dsmb_member")
    for _ in range(2):
        member.post(f"{meeting.address}reports/request/")
    assert (DataCut.objects.count(), Report.objects.count()) == (1, 2)
    assert member.get(meeting.address).text.count("Being prepared") == 2
    with pytest.raises(Refused, match="have been released"):
        choose_reports(meeting=meeting, report_ids=[Report.objects.first().pk], by=board.user("dsmb_member"))

    reports = board.release_reports()
    board.sign(meeting, recommendation="continue")

    meeting.refresh_from_db()
    assert list(reports_of(meeting)) == reports
    assert meeting.reviewed_cut_id == reports[0].cut_id
    seen_by_sponsor = browse(SPONSOR).get(meeting.address).text
    assert [report.address in seen_by_sponsor for report in reports] == [True, False]


def test_a_report_released_after_the_signing_is_not_one_that_the_meeting_reviewed(board, browse):
    meeting = board.schedule()
    browse("dsmb_member").post(f"{meeting.address}reports/request/")
    board.sign(meeting, recommendation="continue")
    board.release_reports()
    meeting.refresh_from_db()
    assert (list(reports_of(meeting)), meeting.reviewed_cut) == ([], None)


def test_two_writers_keep_each_others_text(board, browse):
    meeting = board.schedule()
    board.write(meeting, open_minutes="We met.\nWe parted.")
    address = f"{meeting.address}draft/"
    member = browse("dsmb_member")
    liaison = browse("dsmb_liaison")
    opened = inputs_of(member.get(address))

    liaison.post(
        address, opened | {"closed_minutes": "Hers", "open_minutes": "We met.\r\nShe spoke.\r\nWe parted."}
    )
    assert member.post(address, opened | {"open_requests": "His"}).status_code == 302
    conflict = member.post(
        address, opened | {"open_minutes": "We met.\r\nHe spoke.\r\nWe parted.", "closed_requests": "Also"}
    )

    assert "It now holds the lines of both" in conflict.text
    assert Letter.objects.get().open_minutes == "We met.\nShe spoke.\nWe parted."
    for _ in range(2):
        assert member.post(address, inputs_of(conflict)).status_code == 302
    letter = Letter.objects.get()
    assert letter.open_minutes == "We met.\nShe spoke.\nHe spoke.\nWe parted."
    assert (letter.closed_minutes, letter.open_requests, letter.closed_requests) == ("Hers", "His", "Also")


def test_text_typed_while_the_draft_was_signed_is_kept_for_an_addendum(board, browse):
    meeting = board.schedule()
    board.write(meeting, recommendation="continue", open_requests="Hurry.")
    liaison = browse("dsmb_liaison")
    address = f"{meeting.address}draft/"
    opened = inputs_of(liaison.get(address))
    board.sign(meeting)

    late = liaison.post(address, opened | {"closed_minutes": "An afterthought"})

    assert "signed while you were writing" in late.text
    assert liaison.post(address, inputs_of(late)).status_code == 302
    addendum = Letter.objects.get(sequence=1)
    assert (addendum.closed_minutes, addendum.open_requests, addendum.recommendation) == (
        "An afterthought",
        "",
        "",
    )


def test_a_refused_draft_comes_back_as_typed_and_offers_arms_only_by_letter(board, browse):
    meeting = board.schedule()
    member = browse("dsmb_member")
    address = f"{meeting.address}draft/"
    page = member.get(address)
    assert re.findall(r'name="arms" value="(\w+)"', page.text) == list("ABCDEFG")
    long_text = "word " * 10_001

    refused = member.post(address, inputs_of(page) | {"open_minutes": long_text, "closed_minutes": "Kept"})

    assert "Shorten each text" in refused.text
    assert long_text in refused.text and "Kept" in refused.text
    assert not Letter.objects.exists()


def test_a_wrong_password_signs_nothing_and_the_right_one_signs_once(board, browse):
    meeting = board.schedule()
    board.write(
        meeting, recommendation="change", open_requests="1. First\n\n- Second", closed_requests="2.5 times"
    )
    member = browse("dsmb_member")
    address = f"{meeting.address}sign/"

    wrong = member.post(address, inputs_of(member.get(address)) | CREDENTIALS | {"password": "guess"})
    assert "enter your own username and password" in wrong.text and "Second" in wrong.text
    assert AuditEntry.objects.filter(operation="signing_failed").count() == 1
    assert Letter.objects.get().signed_at is None
    for _ in range(2):
        assert member.post(address, inputs_of(wrong) | CREDENTIALS).url == meeting.address

    requests = Proceedings.of(meeting).requests
    assert [(item.label, item.text) for item in requests] == [
        ("1", "First"),
        ("2", "Second"),
        ("C1", "2.5 times"),
    ]
    assert Letter.objects.get().signer_name == "dsmb_member"
    [mail] = mail_to(SPONSOR)
    assert meeting.address in mail.body and "First" not in mail.body


def test_text_that_changed_after_the_signer_read_it_is_not_signed(board, browse):
    meeting = board.schedule()
    board.write(meeting, recommendation="continue")
    member = browse("dsmb_member")
    address = f"{meeting.address}sign/"
    read = inputs_of(member.get(address))
    board.write(meeting, recommendation="stop")

    refused = member.post(address, read | CREDENTIALS)

    assert "changed after you opened this page" in refused.text and "Stop the trial" in refused.text
    assert Letter.objects.get().signed_at is None


@pytest.mark.parametrize(
    ("days", "typed", "message"),
    [
        (0, {"open_minutes": "Text"}, "Choose the recommendation"),
        (3, {"recommendation": "continue"}, "is not until"),
        (0, {"recommendation": "drop_arm"}, "Choose the arm"),
        (0, {"recommendation": "pause", "arms": ["B"]}, "Choose an arm only"),
        (0, {"recommendation": "drop_arm", "arms": ["Control"]}, "by its letter"),
        (0, {"recommendation": "change", "closed_requests": "Secret"}, "say what should change"),
        (0, {"recommendation": "continue", "closed_requests": "x" * 2001}, "Shorten request C1"),
        (0, {"recommendation": "continue", "withdrawn": ["1"]}, "only a signed request"),
    ],
)
def test_an_incomplete_letter_cannot_be_signed(days, typed, message, board):
    with pytest.raises(Refused, match=message):
        board.sign(board.schedule(in_days(days)), **typed)


@pytest.mark.parametrize("role", ["dsmb_liaison", "statistician", SPONSOR])
def test_only_a_board_member_signs(role, board):
    letter = board.write(board.schedule(), recommendation="continue")
    with pytest.raises(NotAllowed):
        record_signature(meeting=letter.meeting, sequence=0, seen=fingerprint(letter), by=board.user(role))


def test_the_database_refuses_to_change_what_is_signed(board):
    meeting = board.meet(open_requests="Hurry.")
    changes = [
        (Letter, {"open_minutes": "New"}),
        (BoardRequest, {"text": "New"}),
        (Meeting, {"held_on": in_days(-5)}),
    ]
    for model, change in changes:
        with pytest.raises(DatabaseError), transaction.atomic():
            model.objects.update(**change)
    with pytest.raises(Refused, match="only by an addendum"):
        move_meeting(meeting=meeting, held_on=in_days(-5), by=board.user("dsmb_member"))
    with pytest.raises(Refused, match="only by an addendum"):
        cancel_meeting(meeting=meeting, reason="Regret", by=board.user("dsmb_member"))


def test_an_addendum_replaces_the_recommendation_and_withdraws_and_adds_requests(board):
    meeting = board.meet("pause", open_requests="First\nSecond")
    board.answer(meeting, "Recommendation")
    withdrawn = board.item(meeting, "Request 1")

    board.sign(meeting, recommendation="continue", withdrawn=["1"], open_requests="Third")

    assert board.tasks() == ["Answer request 2", "Answer the recommendation", "Answer request 3"]
    assert [part.title for part in Proceedings.of(meeting).parts] == ["The board's letter", "Addendum 1"]
    assert len(mail_to(SPONSOR)) == 2
    with pytest.raises(Refused, match="has withdrawn this"):
        board.answer(meeting, withdrawn.title)


def test_a_suspect_open_part_is_signed_only_once_the_warning_is_confirmed(board, browse):
    meeting = board.schedule()
    board.write(
        meeting, recommendation="continue", open_requests="Watch arm B.", closed_minutes="C is worst."
    )
    member = browse("dsmb_member")
    address = f"{meeting.address}sign/"
    page = member.get(address)
    assert page.text.count("seems to name a letter code") == 1

    assert "confirm that the sponsor may read it" in member.post(address, inputs_of(page) | CREDENTIALS).text
    assert member.post(address, inputs_of(page) | CREDENTIALS | {"despite_warnings": "on"}).status_code == 302


@pytest.mark.parametrize(
    ("text", "is_suspect"),
    [
        ("Arm A should be watched.", True),
        ("We worry about group b.", True),
        ("Deaths were seen mostly in D.", True),
        ("A had more pneumonia.", True),
        ("Compare A and the rest.", True),
        ("Mortality was higher in the active arms.", True),
        ("There were 8 events against none in controls.", True),
        ("Outcomes are better than control.", True),
        ("Stop giving 2.5 ata.", True),
        ("See closed request 2.", True),
        ("Eight of ten patients on one regimen had lung failure, and none on standard care.", True),
        ("Two thirds of the treated patients had seizures.", True),
        ("Pneumonia was seen in forty percent of that cohort.", True),
        ("Nobody on usual care had a seizure.", True),
        ("Seizures doubled with the top dose.", True),
        ("The control patients did about the same.", True),
        ("It was 30% vs. control.", True),
        ("Half of those who received the treatment had fevers.", True),
        ("We discussed the regimen. Eight patients had fevers.", True),
        ("Eight of ten sites have opened.", False),
        ("A plan is needed for the GOS-E interviews.", False),
        ("See Appendix B, on hepatitis C.", False),
        ("There were 12 deaths among 60 subjects.", False),
        ("Give each arm a checklist.", False),
        ("ICP control is better than last year.", False),
    ],
)
def test_the_warning_tells_results_by_arm_from_ordinary_minutes(text, is_suspect):
    assert bool(disclosures_in([text], list("ABCDEFG"), ["2.5 ATA"])) == is_suspect


def test_the_signer_sees_the_sponsors_text_apart_from_the_closed_part(board, browse):
    meeting = board.schedule()
    board.write(
        meeting, recommendation="drop_arm", arms=["B"], open_minutes="We met.", closed_minutes="Lungs."
    )
    page = browse("dsmb_member").get(f"{meeting.address}sign/").text
    for_sponsor, rest = page.split("The sponsor will get exactly this text")[1].split("</section>", 1)
    assert "We met." in for_sponsor and "Drop an arm" in for_sponsor
    for closed in ("Lungs.", "arm B"):
        assert closed in rest and closed not in for_sponsor


@pytest.mark.parametrize("button", [{}, {"sign": ""}])
def test_a_blank_draft_gets_one_message_and_is_not_called_saved(button, board, browse):
    address = f"{board.schedule().address}draft/"
    member = browse("dsmb_member")
    page = member.post(address, inputs_of(member.get(address)) | button, follow=True).text
    assert "the draft is blank" in page
    assert "The draft is saved" not in page and "no draft to sign" not in page


def test_a_meeting_with_a_data_cut_and_no_pdf_says_what_the_board_reviewed(board, browse):
    reports = board.release_reports()
    meeting = board.schedule()
    with acting(WORKER):
        Meeting.objects.update(reviewed_cut=reports[0].cut_id)
    board.sign(meeting, recommendation="continue")
    page = browse("dsmb_member").get(meeting.address).text
    assert "The board reviewed the data as of" in page and "None was attached" not in page
    assert "None was attached" in browse("dsmb_member").get(board.meet().address).text
