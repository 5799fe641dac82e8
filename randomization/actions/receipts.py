"""Records when a site learned an online draw. Until it has, an envelope takes the draw's place.

An answer can be lost on its way. So a client that is able to is sent a receipt with the arm, and the draw
counts as seen only when that comes back. For any other client, to send the arm is to show it.
"""

from datetime import datetime

from django.core import signing

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action, record_event
from hobit.errors import Refused
from hobit.trial.actions import lock_subject
from hobit.trial.models import Subject
from randomization.models import Assignment


@action
def show_assignment(*, subject: Subject, by: User) -> Assignment:
    """Note the assignment that stands as seen now, and return it."""
    require(by, Permission.RANDOMIZE, site=subject.site)
    lock_subject(subject)
    _mark_seen(subject, clock.now())
    return Assignment.objects.get(subject=subject)


@action
def send_assignment(*, subject: Subject, by: User) -> tuple[Assignment, str | None]:
    """Return the assignment that stands, and a receipt for the client to send back if it is still unseen."""
    require(by, Permission.RANDOMIZE, site=subject.site)
    lock_subject(subject)
    assignment = Assignment.objects.get(subject=subject)
    if not subject.is_arm_unseen:
        return assignment, None
    # The page may arrive although its receipt does not, so the audit trail notes each sending.
    record_event(event="assignment_sent", details={"subject": subject.study_id}, by=by)
    receipt = signing.dumps(clock.now().isoformat(), salt=_salt(assignment))
    return assignment, receipt


@action
def accept_receipt(*, subject: Subject, receipt: str, by: User) -> None:
    """Note the draw as seen at the time when it was sent, however late the receipt comes."""
    require(by, Permission.RANDOMIZE, site=subject.site)
    lock_subject(subject)
    if not subject.is_arm_unseen:
        return
    assignment = Assignment.objects.get(subject=subject)
    try:
        sent_at = datetime.fromisoformat(signing.loads(receipt, salt=_salt(assignment)))
    except signing.BadSignature:
        raise Refused(f"That is not a receipt for the assignment of {subject}.") from None
    _mark_seen(subject, sent_at)


def _mark_seen(subject: Subject, seen_at: datetime) -> None:
    if subject.is_arm_unseen:
        Assignment.objects.filter(subject=subject).update(shown_at=seen_at)
        subject.is_arm_unseen = False
        subject.save(update_fields=["is_arm_unseen"])


def _salt(assignment: Assignment) -> str:
    """Tie a receipt to one draw: after a restore, the same subject or row can have another."""
    return f"receipt {assignment.subject_id} {assignment.recorded_at.timestamp()}"
