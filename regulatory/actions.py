"""Every change to a site's regulatory file."""

from collections.abc import Callable
from datetime import date, timedelta
from decimal import Decimal
from typing import Any, TypeVar

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.common.text import clean_text
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.trial.models import Site, Trial
from hobit.trial.times import show_date
from regulatory.definition import CONSENT_FORM, Requirement, current_requirements
from regulatory.models import (
    MAX_REFERENCE_LENGTH,
    VERSION_DIGITS,
    VERSION_PLACES,
    Activation,
    Delegation,
    Document,
    Task,
    Training,
)
from regulatory.selectors import staff_of

# A date further from today than this is a slip in the year.
MAX_DISTANCE_FROM_TODAY = timedelta(days=50 * 365)

FilingT = TypeVar("FilingT", Delegation, Training, Document)
_consent_form_listeners: list[Callable[[Site, User], None]] = []


def after_consent_form_change(listener: Callable[[Site, User], None]) -> None:
    """Register work that must commit with the recording or withdrawal of a consent form.

    The allocation's lock is not held, so a listener may lock subjects.
    """
    _consent_form_listeners.append(listener)


@action
def set_activation(*, site: Site, is_active: bool, reason: str, by: User) -> None:
    """Activate or suspend a site, and email its staff. If it is in that state already, do nothing."""
    require(by, Permission.ACTIVATE_SITES, site=site)
    if not reason:
        raise Refused("Give a reason.")
    _lock_randomization()
    latest = Activation.objects.filter(site=site).order_by("pk").last()
    if latest is None and not is_active:
        raise Refused(f"{site} has never been active, so it cannot be suspended.")
    if latest is not None and latest.is_active == is_active:
        return
    change = Activation.objects.create(
        site=site, is_active=is_active, reason=reason, changed_at=clock.now(), changed_by=by
    )
    state = "active" if is_active else "suspended"
    # The site must hear of it: an envelope can be opened without asking the system.
    queue_mail(
        occasion=f"activation {change.pk}",
        to=staff_of(site),
        title=f"{site} is {state}",
        template="regulatory/mail/activation.txt",
        context={"site": site, "is_active": is_active},
        by=by,
    )


@action
def record_delegation(
    *,
    site: Site,
    user: User,
    task: Task = Task.RANDOMIZE,
    valid_from: date,
    valid_until: date | None = None,
    by: User,
) -> Delegation:
    _require_may_record_for(user, site, by)
    _check_dates("Delegation", site, valid_from, valid_until)
    _lock_randomization()
    return _record_once(Delegation, site, valid_from, valid_until, by, user=user, task=task, ended_at=None)


@action
def end_delegation(*, site: Site, user: User, task: Task | None = None, reason: str, by: User) -> None:
    """End a person's delegation of one task, or of all, from this moment. Recorded renewals end too.

    What the person did until now still counts as done under delegation.
    """
    require(by, Permission.KEEP_SITE_FILES, site=site)
    if not reason:
        raise Refused("Give a reason.")
    _lock_randomization()
    delegations = Delegation.objects.filter(site=site, user=user, ended_at=None, withdrawn_at=None)
    if task:
        delegations = delegations.filter(task=task)
    today = site.date_of(clock.now())
    delegations.exclude(valid_until__lt=today).update(ended_at=clock.now())


@action
def record_training(
    *, site: Site, user: User, course: str, completed_on: date, expires_on: date | None = None, by: User
) -> Training:
    """Record a completed course. Without `expires_on`, it lasts as long as the study allows."""
    _require_may_record_for(user, site, by)
    requirement = _find_requirement(course, current_requirements().courses, "course")
    if completed_on > site.date_of(clock.now()):
        raise Refused(f"{requirement.label}: record a course once it has been completed.")
    last_day = _last_day(requirement, site, completed_on, expires_on)
    _lock_randomization()
    return _record_once(Training, site, completed_on, last_day, by, user=user, course=course)


@action
def record_document(
    *,
    site: Site,
    name: str,
    reference: str,
    valid_from: date,
    valid_until: date | None = None,
    version: Decimal | None = None,
    needs_reconsent: bool = False,
    by: User,
) -> Document:
    """Record a document, or a renewal as one more of the same name. Only a consent form takes a version."""
    require(by, Permission.KEEP_SITE_FILES, site=site)
    requirement = _find_requirement(name, current_requirements().documents, "document")
    reference = clean_text(reference)
    if not 1 <= len(reference) <= MAX_REFERENCE_LENGTH:
        raise Refused(f"Give a reference or version of up to {MAX_REFERENCE_LENGTH} characters.")
    if name != CONSENT_FORM and (version is not None or needs_reconsent):
        raise Refused(
            f"{requirement.label}: only a consent form has a version number, or needs consent again."
        )
    if version is not None:
        _check_version(version)
    last_day = _last_day(requirement, site, valid_from, valid_until)
    _lock_documents(site)
    document = _record_once(
        Document,
        site,
        valid_from,
        last_day,
        by,
        name=name,
        reference=reference,
        version=version,
        needs_reconsent=needs_reconsent,
    )
    _notify_listeners(document, by)
    return document


@action
def withdraw(*, filing: Delegation | Training | Document, reason: str, by: User) -> None:
    """Withdraw a filing that was recorded by mistake. It then counts as if it had never been recorded."""
    require(by, Permission.KEEP_SITE_FILES, site=filing.site)
    if not reason:
        raise Refused("Give a reason.")
    if isinstance(filing, Document):
        _lock_documents(filing.site)
    else:
        _lock_randomization()
    type(filing).objects.filter(pk=filing.pk, withdrawn_at=None).update(withdrawn_at=clock.now())
    if isinstance(filing, Document):
        _notify_listeners(filing, by)


def announce_consent_form_change(site: Site, by: User) -> None:
    """Run the listeners when what a site's consent forms require has changed, though the forms have not."""
    _lock_documents(site)
    for listener in _consent_form_listeners:
        listener(site, by)


def _notify_listeners(document: Document, by: User) -> None:
    if document.is_consent_form:
        for listener in _consent_form_listeners:
            listener(document.site, by)


def _check_version(version: Decimal) -> None:
    limit = 10 ** (VERSION_DIGITS - VERSION_PLACES)
    if not 0 <= version < limit or version != round(version, VERSION_PLACES):
        raise Refused(
            f"Give the version as a number below {limit}, with up to {VERSION_PLACES} decimal places."
        )


def _lock_documents(site: Site) -> None:
    """Wait for other changes to this site's documents.

    No document stops randomization, and taking that lock before a listener locks subjects could deadlock.
    """
    transaction_lock(f"documents of site {site.pk}")


def _lock_randomization() -> None:
    """Take the lock that randomization takes, so that no assignment slips in after a suspension."""
    Trial.objects.select_for_update(no_key=True).get()


def _require_may_record_for(user: User, site: Site, by: User) -> None:
    require(by, Permission.KEEP_SITE_FILES, site=site)
    if user.pk == by.pk:
        raise Refused("Nobody records their own delegation or training. Ask the project manager.")
    if not staff_of(site).filter(pk=user.pk).exists():
        raise Refused(f"{user.name} is not a coordinator or investigator at {site}. Ask the administrator.")


def _find_requirement(name: str, requirements: list[Requirement], kind: str) -> Requirement:
    for requirement in requirements:
        if requirement.name == name:
            return requirement
    raise Refused(f"The study has no {kind} named '{name:.100}'.")


def _check_dates(label: str, site: Site, first_day: date, last_day: date | None) -> None:
    today = site.date_of(clock.now())
    for day in (first_day, last_day):
        if day is not None and abs(day - today) > MAX_DISTANCE_FROM_TODAY:
            raise Refused(f"{label}: check the year of {show_date(day)}.")
    if last_day is not None and last_day < first_day:
        raise Refused(
            f"{label}: it cannot end on {show_date(last_day)}, before it starts on {show_date(first_day)}."
        )


def _last_day(requirement: Requirement, site: Site, first_day: date, given: date | None) -> date | None:
    """Check the dates, and return the given last day, or else the latest that the study allows."""
    _check_dates(requirement.label, site, first_day, given)
    latest = requirement.last_day(first_day)
    if given and latest and given > latest:
        raise Refused(
            f"{requirement.label}: in this study it lasts {requirement.valid_months} months, "
            f"so until {show_date(latest)} at the latest."
        )
    return given or latest


def _record_once(
    model: type[FilingT], site: Site, first_day: date, last_day: date | None, by: User, **fields: Any
) -> FilingT:
    """Create the filing, unless the same one is recorded already. The caller holds the lock."""
    filing, _ = model.objects.get_or_create(
        site=site,
        valid_from=first_day,
        valid_until=last_day,
        withdrawn_at=None,
        defaults={"recorded_at": clock.now(), "recorded_by": by},
        **fields,
    )
    return filing


def require_nothing_filed_for(user: User) -> None:
    """Keep an invitation at its address once the site's file relies on who holds the account."""
    if Delegation.objects.filter(user=user).exists() or Training.objects.filter(user=user).exists():
        raise Refused(
            "Delegation or training is recorded for this account, so its address stays. "
            "Deactivate it, and invite the person again."
        )
