"""Sign a meeting's letter or an addendum, and send it to those who must answer it."""

from hobit import clock
from hobit.accounts.actions.passwords import confirm_identity
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.times import show_date, show_instant
from reports.meetings import mail
from reports.meetings.actions.arranging import locked
from reports.meetings.models import BoardRequest, Letter, Meeting
from reports.meetings.proceedings import Part, Proceedings
from reports.meetings.review import Review, fingerprint
from reports.meetings.selectors import reports_of
from reports.models import Kind

MEANING = "I approve this text on behalf of the data and safety monitoring board."


def sign_letter(
    *,
    meeting: Meeting,
    sequence: int,
    seen: str,
    despite_warnings: bool = False,
    username: str,
    password: str,
    by: User,
) -> None:
    """Sign the draft as the signer saw it. `seen` is its `fingerprint` then."""
    require(by, Permission.SIGN_FOR_BOARD)
    # Outside the signing's transaction, so that a failed attempt stays on the audit trail.
    if not confirm_identity(username=username, password=password, failure="signing_failed", by=by):
        raise Refused("Nothing was signed: enter your own username and password.")
    record_signature(meeting=meeting, sequence=sequence, seen=seen, despite_warnings=despite_warnings, by=by)


@action
def record_signature(
    *, meeting: Meeting, sequence: int, seen: str, despite_warnings: bool = False, by: User
) -> None:
    """Store the signature of someone whose identity is confirmed. Sending it twice signs once."""
    require(by, Permission.SIGN_FOR_BOARD)
    meeting = locked(meeting)
    letter = meeting.letters.filter(sequence=sequence).first()
    if letter is None:
        raise Refused("Nothing was signed: write the minutes first.")
    if letter.signed_at and letter.signed_by_id != by.pk:
        raise Refused(f"{letter.signer_name} has signed this already.")
    if seen != fingerprint(letter):
        raise Refused(
            "Nothing was signed: the text, date or reports changed after you opened this page. Read it again."
        )
    if letter.signed_at:
        return
    review = Review.of(letter, by)
    if review.obstacles:
        raise Refused(f"Nothing was signed. {' '.join(review.obstacles)}")
    if review.disclosures and not despite_warnings:
        raise Refused("Nothing was signed: change the open text, or confirm that the sponsor may read it.")

    BoardRequest.objects.bulk_create(Proceedings.of(meeting).new_requests(letter))
    letter.open_number = review.part.open_number
    letter.signed_at = clock.now()
    letter.signed_by = by
    letter.signer_name = by.name
    letter.save()
    if not meeting.signed_at:
        _freeze(meeting, letter)
    part = Proceedings.of(meeting).parts[-1]
    if part.has_open_part:
        _tell_the_sponsor(meeting, part.open_only(), by)
    _tell_the_board(meeting, part, sequence, by)


def _freeze(meeting: Meeting, letter: Letter) -> None:
    """Fix the meeting's reports, and the data cut that later reports compare with."""
    reports = list(reports_of(meeting))
    meeting.report_ids = sorted(report.pk for report in reports)
    # The newest cut that the board saw by arm, or else the newest that it saw at all.
    with_cut = [report for report in reports if report.cut_id]
    by_arm = [report for report in with_cut if report.kind != Kind.OPEN]
    if reviewed := by_arm or with_cut:
        meeting.reviewed_cut_id = reviewed[0].cut_id
    meeting.signed_at = letter.signed_at
    meeting.save()


def _tell_the_sponsor(meeting: Meeting, part: Part, by: User) -> None:
    document = "an addendum to its letter" if part.is_addendum else "its letter"
    title = f"The safety board has signed {document}"
    lines = [f"{title} for the meeting of {show_date(meeting.held_on)}."]
    recipients = [mail.SPONSOR]
    if recommendation := part.recommendation:
        verb = "answer the recommendation"
        if recommendation.is_urgent:
            title = f"Urgent: {title}"
            verb = "act on the recommendation, or decline it,"
            recipients += mail.LEADERS
        lines.append(f"The sponsor must {verb} by {show_instant(recommendation.due_at)}.")
    if part.open_requests:
        lines.append(f"The sponsor must answer its requests by {show_instant(part.open_requests[0].due_at)}.")
    mail.tell(recipients, meeting, occasion=f"letter {part.open_number}", title=title, lines=lines, by=by)


def _tell_the_board(meeting: Meeting, part: Part, sequence: int, by: User) -> None:
    title = f"Signed for the meeting of {show_date(meeting.held_on)}: {part.title.lower()}"
    lines = [f"{part.signer_name} has signed for the safety board."]
    if part.recommendation and part.recommendation.is_urgent:
        title = f"Urgent. {title}"
        due = show_instant(part.recommendation.due_at)
        lines.append(f"The recommendation is to be carried out by {due}.")
    if part.closed_requests:
        due = show_instant(part.closed_requests[0].due_at)
        lines.append(f"The statistician must answer the closed requests by {due}.")
    recipients = [mail.BOARD, mail.STATISTICIAN]
    mail.tell(recipients, meeting, occasion=f"signed {sequence}", title=title, lines=lines, by=by)
