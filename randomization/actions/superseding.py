"""Puts one assignment in place of another. The caller holds the patients' and the allocation's locks."""

from crfs.actions.status import rebuild_status
from crfs.controls.locks import Locks
from crfs.models import ExpectedForm
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.accounts.selectors import people
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from randomization.actions.enrolment import void_unused_envelopes
from randomization.actions.screening import withdraw_failure
from randomization.models import Assignment, Reconciliation, ScreenFailure
from randomization.state import Enrollment, last_sequence

DOUBLE_ENTRY = "The same patient was entered twice"


def add_second(assignment: Assignment) -> Assignment:
    """Stores one for a patient who has one already. It counts for nothing unless `settle` upholds it."""
    Locks(assignment.subject).require_open()
    assignment.superseded_for = assignment.subject
    assignment.subject_id = None
    assignment.save()
    return assignment


def settle(
    standing: Assignment, superseded: Assignment | None, evidence: str, by: User, *, is_provisional: bool
) -> Reconciliation:
    """The two may be on one subject, or on two entries of the same patient."""
    subject = standing.patient
    double = superseded.patient if superseded and superseded.patient != subject else None
    for patient in filter(None, (subject, double)):
        Locks(patient).require_open()
    _require_no_third(subject, standing, superseded)
    # First, because the triggers look for it.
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
        _set_aside(superseded)
        if double:
            _take_out(double, by)
    if standing.superseded_for is not None:
        _uphold(standing, by)
    _tell(reconciliation, by)
    return reconciliation


def _require_no_third(subject: Subject, standing: Assignment, superseded: Assignment | None) -> None:
    pair = [assignment.pk for assignment in (standing, superseded) if assignment]
    if Assignment.objects.filter(subject=subject).exclude(pk__in=pair).exists():
        raise Refused(f"Another assignment stands for {subject} now. Settle that pair first.")


def _set_aside(assignment: Assignment) -> None:
    assignment.superseded_for = assignment.subject
    assignment.subject_id = None
    assignment.save(update_fields=["subject", "superseded_for"])


def _uphold(assignment: Assignment, by: User) -> None:
    subject = assignment.patient
    assignment.subject = subject
    assignment.superseded_for = None
    assignment.save(update_fields=["subject", "superseded_for"])
    _set_enrolment(subject, assignment)
    withdraw_failure(subject)
    rebuild_status(subject=subject, by=by)
    if Enrollment.now().is_full:
        void_unused_envelopes(None, "The trial is full")


def _take_out(double: Subject, by: User) -> None:
    """It becomes a screened patient again, whose pages are gone, so it may hold no data of the trial."""
    entered = double.records.filter(removed_at=None).exclude(form=current_study().screening.form)
    if count := entered.count():
        raise Refused(
            f"{double} has {count} record(s) besides its screening. The site must first enter them under the "
            "ID that stands, and remove them here."
        )
    _set_enrolment(double, None)
    ExpectedForm.objects.filter(subject=double).delete()
    rebuild_status(subject=double, by=by)
    ScreenFailure.objects.create(subject=double, other_reason=DOUBLE_ENTRY, logged_at=clock.now())


def _set_enrolment(subject: Subject, assignment: Assignment | None) -> None:
    subject.enrolled_at = assignment.randomized_at if assignment else None
    subject.is_arm_unseen = False
    subject.save(update_fields=["enrolled_at", "is_arm_unseen"])


def _tell(reconciliation: Reconciliation, by: User) -> None:
    """Never the evidence, which can name an arm."""
    subject = reconciliation.standing.subject
    if reconciliation.is_provisional:
        told = people(Role.STATISTICIAN)
        title = f"{subject} has two assignments: please confirm which stands"
    else:
        told = people(Role.COORDINATOR, Role.INVESTIGATOR, site=subject.site)
        title = f"The assignment of {subject} has been settled: check the treatment"
    queue_mail(
        occasion=f"reconciliation {reconciliation.pk}",
        to=told,
        title=title,
        template="randomization/mail/reconciled.txt",
        context={"study_id": subject.study_id, "is_provisional": reconciliation.is_provisional},
        by=by,
    )
