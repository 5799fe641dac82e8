"""Screens patients, corrects their screening data, and keeps the screen failure log."""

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
    """The request key has already added a patient, with other screening data."""


@action
def screen_patient(*, site: Site, request_key: UUID, entry: Entry, by: User) -> Subject:
    """Add a patient with their screening data. One who fails a criterion goes on the screen failure log."""
    subject = add_with_screening_data(site=site, request_key=request_key, entry=entry, by=by)
    sync_screen_failure_log(subject=subject, by=by)
    return subject


@action
def add_with_screening_data(*, site: Site, request_key: UUID, entry: Entry, by: User) -> Subject:
    """Add a patient and save their screening form, without touching the screen failure log."""
    subject, is_new = add_patient(site=site, request_key=request_key, by=by)
    try:
        _save_screening_form(subject, entry, "", by)
    except Refused:
        if is_new:
            raise
        # The Back button shows an old page with its old key. The data may well be another patient's.
        raise PageUsedAlready(
            f"This page was sent before, and added {subject}. To change that patient's screening data, "
            "open them from the screening list. If this is another patient, send the page again."
        ) from None
    return subject


@action
def correct_screening(*, subject: Subject, entry: Entry, reason: str = "", by: User) -> Subject:
    require(by, Permission.RANDOMIZE, site=subject.site)
    _save_screening_form(subject, entry, reason, by)
    sync_screen_failure_log(subject=subject, reason=reason, by=by)
    return subject


@action
def sync_screen_failure_log(*, subject: Subject, reason: str = "", by: Actor) -> None:
    """Make the screen failure log agree with the patient's screening data and the time now."""
    require(by, Permission.RANDOMIZE, site=subject.site)
    lock_subject(subject)
    if subject.enrolled_at is not None or Locks(subject).over():
        return
    failure = current_failure(subject)
    other_reason = failure.other_reason if failure else ""
    _update_failure_log(subject, failure, other_reason)


@action
def decline_patient(*, subject: Subject, other_reason: str, by: User) -> None:
    """Log a patient who will not be randomized for a reason that is not a criterion."""
    _require_unenrolled(subject, by)
    if other_reason not in current_study().screening.other_reasons:
        raise Refused("Choose one of the listed reasons.")
    _update_failure_log(subject, current_failure(subject), other_reason)


@action
def reopen_screening(*, subject: Subject, reason: str, by: User) -> None:
    """Take back `decline_patient`. Unmet criteria still keep the patient on the log."""
    _require_unenrolled(subject, by)
    if not reason:
        raise Refused("Give a reason for taking the patient off the log.")
    _update_failure_log(subject, current_failure(subject), "")


def current_failure(subject: Subject) -> ScreenFailure | None:
    """Return the patient's entry on the screen failure log, if they have one."""
    return ScreenFailure.objects.filter(subject=subject, withdrawn_at=None).first()


def withdraw_failure(subject: Subject) -> None:
    """Take the patient off the screen failure log."""
    ScreenFailure.objects.filter(subject=subject, withdrawn_at=None).update(withdrawn_at=clock.now())


def _require_unenrolled(subject: Subject, by: User) -> None:
    require(by, Permission.RANDOMIZE, site=subject.site)
    lock_subject(subject)
    if subject.enrolled_at is not None:
        raise Refused(f"{subject} has been randomized, and stays in the trial.")
    Locks(subject).require_open()


def _save_screening_form(subject: Subject, entry: Entry, reason: str, by: User) -> None:
    screening = current_study().screening
    save_record(
        subject=subject,
        visit=screening.visit,
        form=screening.form,
        entry=replace(entry, submit=True),
        reason=reason,
        by=by,
    )


def _update_failure_log(subject: Subject, logged: ScreenFailure | None, other_reason: str) -> None:
    """Add, replace or withdraw the patient's entry on the screen failure log. `logged` is the current one."""
    unmet = _unmet_criteria(Casebook(subject))
    logged_at = clock.now()
    if logged is not None:
        # An entry keeps its time while one of its reasons holds, and is judged as of that time.
        # Otherwise, correcting a typo next week would add "too long since admission" to the reasons.
        unmet_when_logged = _unmet_criteria(Casebook(subject, now=logged.logged_at))
        still_unmet = [criterion for criterion in unmet_when_logged if criterion in unmet]
        is_still_declined = bool(other_reason and logged.other_reason)
        if still_unmet or is_still_declined:
            unmet = still_unmet
            logged_at = logged.logged_at
        if unmet == logged.unmet_criteria and other_reason == logged.other_reason:
            return
        withdraw_failure(subject)
    if unmet or other_reason:
        ScreenFailure.objects.create(
            subject=subject, unmet_criteria=unmet, other_reason=other_reason, logged_at=logged_at
        )


def _unmet_criteria(casebook: Casebook) -> list[str]:
    return assess_screening(screening_sheet(casebook)).failures
