from dataclasses import replace
from uuid import UUID

from crfs.actions import Entry, save_record
from crfs.casebooks.casebook import Casebook
from crfs.controls.locks import Locks
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.actions import add_patient, lock_subject
from hobit.trial.models import Site, Subject
from hobit.trial.study import current_study
from randomization.eligibility import assess_screening, screening_sheet
from randomization.models import ScreenFailure


class PageUsedAlready(Refused):
    """The request key has added a patient with other facts."""


@action
def screen_patient(*, site: Site, request_key: UUID, entry: Entry, by: User) -> Subject:
    """Add the patient with their facts. One who fails a criterion goes on the screen failure log."""
    subject = add_with_facts(site=site, request_key=request_key, entry=entry, by=by)
    settle_screening(subject=subject, by=by)
    return subject


@action
def add_with_facts(*, site: Site, request_key: UUID, entry: Entry, by: User) -> Subject:
    subject, added = add_patient(site=site, request_key=request_key, by=by)
    try:
        _save_facts(subject, entry, "", by)
    except Refused:
        if added:
            raise
        # The Back button shows an old page with its old key. The facts may well be another patient's.
        raise PageUsedAlready(
            f"This page was sent before, and added {subject}. To change that patient's facts, open them from "
            "the screening list. If this is another patient, send the page again."
        ) from None
    return subject


@action
def correct_screening(*, subject: Subject, entry: Entry, reason: str = "", by: User) -> Subject:
    require(by, Permission.RANDOMIZE, site=subject.site)
    _save_facts(subject, entry, reason, by)
    settle_screening(subject=subject, reason=reason, by=by)
    return subject


@action
def settle_screening(*, subject: Subject, reason: str = "", by: Actor) -> None:
    """Make the screen failure log agree with the facts and the clock."""
    require(by, Permission.RANDOMIZE, site=subject.site)
    lock_subject(subject)
    if subject.enrolled_at is None and not Locks(subject).over():
        logged = current_failure(subject)
        _log(subject, logged, logged.other_reason if logged else "")


@action
def decline_patient(*, subject: Subject, other_reason: str, by: User) -> None:
    """Log a patient who will not be randomized for a reason that is not a criterion."""
    _require_unenrolled(subject, by)
    if other_reason not in current_study().screening.other_reasons:
        raise Refused("Choose one of the listed reasons.")
    _log(subject, current_failure(subject), other_reason)


@action
def reopen_screening(*, subject: Subject, reason: str, by: User) -> None:
    """Take back `decline_patient`. Unmet criteria still keep the patient on the log."""
    _require_unenrolled(subject, by)
    if not reason:
        raise Refused("Give a reason for taking the patient off the log.")
    _log(subject, current_failure(subject), "")


def current_failure(subject: Subject) -> ScreenFailure | None:
    return ScreenFailure.objects.filter(subject=subject, withdrawn_at=None).first()


def withdraw_failure(subject: Subject) -> None:
    ScreenFailure.objects.filter(subject=subject, withdrawn_at=None).update(withdrawn_at=clock.now())


def _require_unenrolled(subject: Subject, by: User) -> None:
    require(by, Permission.RANDOMIZE, site=subject.site)
    lock_subject(subject)
    if subject.enrolled_at is not None:
        raise Refused(f"{subject} has been randomized, and stays in the trial.")
    Locks(subject).require_open()


def _save_facts(subject: Subject, entry: Entry, reason: str, by: User) -> None:
    screening = current_study().screening
    save_record(
        subject=subject,
        visit=screening.visit,
        form=screening.form,
        entry=replace(entry, submit=True),
        reason=reason,
        by=by,
    )


def _log(subject: Subject, logged: ScreenFailure | None, other_reason: str) -> None:
    unmet = assess_screening(screening_sheet(Casebook(subject))).failures
    logged_at = clock.now()
    if logged is not None:
        # Correcting a typo next week must not add "too long since admission" to the reasons.
        unmet_then = assess_screening(screening_sheet(Casebook(subject, now=logged.logged_at))).failures
        standing = [each for each in unmet_then if each in unmet]
        if standing or (other_reason and logged.other_reason):
            unmet, logged_at = standing, logged.logged_at
        if (unmet, other_reason) == (logged.unmet_criteria, logged.other_reason):
            return
        withdraw_failure(subject)
    if unmet or other_reason:
        ScreenFailure.objects.create(
            subject=subject, unmet_criteria=unmet, other_reason=other_reason, logged_at=logged_at
        )
