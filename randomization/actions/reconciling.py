"""Lets the statistician settle two assignments for one patient, or enter one that a restore lost."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from uuid import uuid4

from crfs.casebooks.casebook import Casebook
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import System, acting, action
from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from hobit.trial.actions import CODE_ALPHABET, lock_subject
from hobit.trial.models import Site, Subject
from hobit.trial.study import current_study
from hobit.trial.times import show_instant
from randomization.actions.assignment import draft_assignment, enroll
from randomization.actions.superseding import add_second_assignment, apply_reconciliation
from randomization.eligibility import screening_sheet
from randomization.models import Assignment, Reconciliation, RestoreHold
from randomization.selectors import unconfirmed_reconciliations
from randomization.state import Enrollment, current_ledger, lock_allocation, restore_hold, vector_in_force


@dataclass(frozen=True)
class LostAssignment:
    """An assignment that a restore lost, as the evidence gives it.

    A covariate that is left out is taken from the screening form, if there is one.
    """

    site: Site
    study_id: str
    arm: int
    randomized_at: datetime
    covariates: Mapping[str, float]


def reconcile(
    *, standing: Assignment | LostAssignment, superseded: Assignment | None = None, evidence: str, by: User
) -> Reconciliation:
    """Record which of two assignments stands, or enter a lost one in place of any made since.

    The evidence can name an arm, so it is not used as the audit reason, which blinded staff can read.
    """
    require(by, Permission.RECONCILE)
    evidence = clean_text(evidence)
    if not evidence:
        raise Refused("Say what the evidence is.")
    with acting(by, "Reconciled by the unblinded statistician, on evidence"):
        if isinstance(standing, LostAssignment):
            return _enter_lost(standing, evidence, by)
        return _choose_between(standing, superseded, evidence, by)


def _choose_between(
    standing: Assignment, superseded: Assignment | None, evidence: str, by: User
) -> Reconciliation:
    if superseded is None or superseded == standing:
        raise Refused("Choose two different assignments.")
    # Always in the same order, so that two requests cannot deadlock.
    for patient in sorted({standing.patient, superseded.patient}, key=lambda patient: patient.pk):
        lock_subject(patient)
    lock_allocation()
    # Read again, now that nothing can change them.
    standing = Assignment.with_superseded.get(pk=standing.pk)
    superseded = Assignment.with_superseded.get(pk=superseded.pk)
    latest = Reconciliation.objects.filter(standing=standing, superseded=superseded).order_by("pk").last()
    if latest and not latest.is_provisional and standing.superseded_for is None and superseded.superseded_for:
        # The statistician has made this same choice already, and it still holds.
        return latest
    return apply_reconciliation(standing, superseded, evidence, by, is_provisional=False)


def _enter_lost(lost: LostAssignment, evidence: str, by: User) -> Reconciliation:
    _require_plausible(lost)
    subject = _get_or_create_subject(lost)
    lock_subject(subject)
    lock_allocation()
    current = Assignment.objects.filter(subject=subject).first()
    if current and current.was_lost:
        if current.arm == lost.arm and current.randomized_at == lost.randomized_at:
            # The same request, sent twice. Any other entry corrects the current one.
            return current.upheld_by.latest("pk")
    elif current and current.randomized_at.replace(second=0, microsecond=0) <= lost.randomized_at:
        raise Refused(f"{subject} has an assignment from that time or before, so none of theirs was lost.")

    assignment = _draft_lost_assignment(lost, subject, by)
    if current:
        add_second_assignment(assignment)
    else:
        enroll(assignment, by)
    return apply_reconciliation(assignment, current, evidence, by, is_provisional=False)


def _draft_lost_assignment(lost: LostAssignment, subject: Subject, by: User) -> Assignment:
    ledger = current_ledger()
    sheet = screening_sheet(Casebook(subject, now=lost.randomized_at))
    assignment = draft_assignment(sheet, ledger, vector_in_force(ledger, lost.randomized_at), by)
    assignment.covariates |= lost.covariates
    assignment.facts["numbers"] |= lost.covariates
    assignment.arm = lost.arm
    assignment.was_lost = True
    # How the arm was drawn is no longer known.
    assignment.draw = 0
    assignment.base = []
    assignment.votes = {}
    assignment.probabilities = []
    return assignment


def _require_plausible(lost: LostAssignment) -> None:
    study = current_study()
    if not RestoreHold.objects.exists():
        raise Refused("This trial has never been restored, so no assignment can have been lost.")
    if not 1 <= lost.arm <= len(study.arms):
        raise Refused(f"Arms are numbered from 1 to {len(study.arms)}.")
    unknown = sorted(lost.covariates.keys() - set(study.randomization.covariates))
    if unknown:
        raise Refused(f"'{unknown[0]}' is not one of the covariates that are balanced.")
    # Evidence gives the minute, and so may put a draw just before the last restored instant.
    end_of_minute = lost.randomized_at.replace(second=59, microsecond=0)
    restores = RestoreHold.objects.filter(data_until__lte=end_of_minute, restored_at__gte=lost.randomized_at)
    if not restores.exists():
        latest = RestoreHold.objects.latest("pk")
        data_until = show_instant(latest.data_until, lost.site.zone)
        restored_at = show_instant(latest.restored_at, lost.site.zone)
        raise Refused(
            f"Check the time: on the site's clock, it must lie between the end of the restored data "
            f"({data_until}) and the restore ({restored_at})."
        )


def _get_or_create_subject(lost: LostAssignment) -> Subject:
    """Return the patient. One screened after the backup is added under the ID that the site has used."""
    prefix = current_study().trial.id_prefix
    if not re.fullmatch(f"{re.escape(prefix)}-[{CODE_ALPHABET}]{{6}}", lost.study_id):
        raise Refused(f"'{lost.study_id}' is not a study ID of this trial. Check it against the evidence.")
    subject, _ = Subject.objects.get_or_create(
        study_id=lost.study_id,
        defaults={"site": lost.site, "request_key": uuid4(), "screened_at": lost.randomized_at},
    )
    if subject.first_site_number != lost.site.number:
        raise Refused(f"{subject} was screened at site {subject.first_site_number}, not at {lost.site}.")
    return subject


@action
def close_after_restore(*, data_until: datetime, by: System) -> None:
    """Close online randomization, since patients randomized after the backup could get a second arm."""
    lock_allocation()
    if RestoreHold.objects.filter(lifted_at=None, data_until=data_until).exists():
        return
    hold = RestoreHold.objects.create(restored_at=clock.now(), data_until=data_until)
    _email_about_restore(hold, "The system was restored: do not randomize", by)


@action
def reopen_after_restore(*, reason: str, by: User) -> None:
    """Reopen randomization. `reason` says how the statistician knows that no assignment is missing."""
    require(by, Permission.RECONCILE)
    if not reason:
        raise Refused("Say how you know that no assignment is missing.")
    lock_allocation()
    hold = restore_hold()
    if hold is None:
        return
    if unconfirmed_reconciliations().exists():
        raise Refused("First confirm which assignment stands for each patient who has two.")
    RestoreHold.objects.filter(lifted_at=None).update(lifted_at=clock.now(), lifted_by=by, findings=reason)
    hold.refresh_from_db()
    _email_about_restore(hold, "The restore has been reconciled", by)


def _email_about_restore(hold: RestoreHold, title: str, by: User | System) -> None:
    """Email every site. When the hold begins, also email the statisticians and project managers."""
    enrollment = Enrollment.now()
    for site in Site.objects.all():
        queue_mail(
            occasion=f"restore {hold.pk} at {site.number} {hold.lifted_at is None}",
            to=[holders(Role.COORDINATOR, Role.INVESTIGATOR, site=site)],
            title=title,
            template="randomization/mail/restored.txt",
            context={"hold": hold, "site": site, "obstacle": enrollment.obstacle(site)},
            by=by,
        )
    if hold.lifted_at is None:
        queue_mail(
            occasion=f"restore {hold.pk}",
            to=[holders(Role.STATISTICIAN), holders(Role.PROJECT_MANAGER)],
            title="The system was restored: the unblinded statistician must reconcile it",
            template="randomization/mail/restored.txt",
            context={"hold": hold, "site": None},
            by=by,
        )
