"""Puts one assignment in place of another. The caller holds the patients' and the allocation's locks."""

from crfs.actions.status import rebuild_status
from crfs.controls.locks import Locks
from crfs.models import ExpectedForm
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from randomization.actions.arm_subjects import warn_if_arm_is_closed
from randomization.actions.enrollment import void_unused_envelopes
from randomization.actions.screening import withdraw_failure
from randomization.models import Assignment, Reconciliation, ScreenFailure
from randomization.state import Enrollment, last_sequence

DUPLICATE_ENTRY = "The same patient was entered twice"


def add_second_assignment(assignment: Assignment) -> None:
    """Save an assignment for a patient who has one already. It stays superseded unless it is upheld."""
    Locks(assignment.subject).require_open()
    assignment.superseded_for = assignment.subject
    assignment.subject_id = None
    assignment.save()


def apply_reconciliation(
    standing: Assignment, superseded: Assignment | None, evidence: str, by: User, *, is_provisional: bool
) -> Reconciliation:
    """Make one assignment stand and supersede the other, and record why.

    The two may belong to one subject, or to two entries of the same patient.
    """
    subject = standing.patient
    Locks(subject).require_open()
    duplicate = None
    if superseded and superseded.patient != subject:
        duplicate = superseded.patient
        Locks(duplicate).require_open()
    _require_no_third_assignment(subject, standing, superseded)
    # Saved first: the triggers let an assignment change only in a transaction that has a reconciliation.
    reconciliation = Reconciliation.objects.create(
        standing=standing,
        superseded=superseded,
        evidence=evidence,
        is_provisional=is_provisional,
        last_sequence=last_sequence(),
        made_at=clock.now(),
        made_by=by,
    )
    if superseded and superseded.superseded_for is None:
        _supersede(superseded)
        if duplicate:
            _unenroll_duplicate(duplicate, by)
    if standing.superseded_for is not None:
        _uphold(standing, by)
    _send_email(reconciliation, by)
    if is_provisional and superseded and (superseded.shown_at or superseded.envelope_id):
        _warn_site(reconciliation, by)
    return reconciliation


def _require_no_third_assignment(
    subject: Subject, standing: Assignment, superseded: Assignment | None
) -> None:
    pair = [assignment.pk for assignment in (standing, superseded) if assignment]
    if Assignment.objects.filter(subject=subject).exclude(pk__in=pair).exists():
        raise Refused(f"Another assignment stands for {subject} now. Settle that pair first.")


def _supersede(assignment: Assignment) -> None:
    assignment.superseded_for = assignment.subject
    assignment.subject_id = None
    assignment.save(update_fields=["subject", "superseded_for"])


def _uphold(assignment: Assignment, by: User) -> None:
    subject = assignment.patient
    assignment.subject = subject
    assignment.superseded_for = None
    assignment.save(update_fields=["subject", "superseded_for"])
    _set_enrollment(subject, assignment)
    withdraw_failure(subject)
    rebuild_status(subject=subject, by=by)
    warn_if_arm_is_closed(subject, by)
    if Enrollment.now().is_full:
        void_unused_envelopes(None, "The trial is full")


def _unenroll_duplicate(duplicate: Subject, by: User) -> None:
    """Turn the second entry of a patient into a screen failure.

    A screen failure has no casebook pages, so the entry must hold no forms but its screening.
    """
    entered = duplicate.records.filter(removed_at=None).exclude(form=current_study().screening.form)
    count = entered.count()
    if count:
        raise Refused(
            f"{duplicate} has {count} record(s) besides its screening. The site must first enter them "
            "under the ID that stands, and remove them here."
        )
    _set_enrollment(duplicate, None)
    ExpectedForm.objects.filter(subject=duplicate).delete()
    rebuild_status(subject=duplicate, by=by)
    ScreenFailure.objects.create(subject=duplicate, other_reason=DUPLICATE_ENTRY, logged_at=clock.now())


def _set_enrollment(subject: Subject, assignment: Assignment | None) -> None:
    subject.enrolled_at = assignment.randomized_at if assignment else None
    subject.is_arm_unseen = False
    subject.save(update_fields=["enrolled_at", "is_arm_unseen"])


def _send_email(reconciliation: Reconciliation, by: User) -> None:
    """Ask the statistician to confirm, or tell the site. The evidence is left out: it can name an arm."""
    subject = reconciliation.standing.subject
    if reconciliation.is_provisional:
        recipients = [holders(Role.STATISTICIAN)]
        title = f"{subject} has two assignments: please confirm which stands"
    else:
        recipients = [holders(Role.COORDINATOR, Role.INVESTIGATOR, site=subject.site)]
        title = f"The assignment of {subject} has been settled: check the treatment"
    queue_mail(
        occasion=f"reconciliation {reconciliation.pk}",
        to=recipients,
        title=title,
        template="randomization/mail/reconciled.txt",
        context={"study_id": subject.study_id, "is_provisional": reconciliation.is_provisional},
        by=by,
    )


def _warn_site(reconciliation: Reconciliation, by: User) -> None:
    """Tell the whole site that it has seen two assignments, since each person may know of only one."""
    subject = reconciliation.standing.subject
    queue_mail(
        occasion=f"reconciliation {reconciliation.pk} at the site",
        to=[holders(Role.COORDINATOR, Role.INVESTIGATOR, site=subject.site)],
        title=f"{subject} was assigned twice: check the treatment now",
        template="randomization/mail/assigned_twice.txt",
        context={"study_id": subject.study_id},
        by=by,
    )
