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
FURTHEST = timedelta(days=50 * 365)

FilingT = TypeVar("FilingT", Delegation, Training, Document)
_consent_form_followers: list[Callable[[Site, User], None]] = []


def after_consent_form_change(follower: Callable[[Site, User], None]) -> None:
    """The extension point for work that must commit with the recording or withdrawal of a consent form.

    The allocation's lock is not held, so a follower may lock subjects.
    """
    _consent_form_followers.append(follower)


@action
def set_activation(*, site: Site, is_active: bool, reason: str, by: User) -> None:
    require(by, Permission.ACTIVATE_SITES, site=site)
    if not reason:
        raise Refused("Give a reason.")
    _take_turn()
    latest = Activation.objects.filter(site=site).order_by("pk").last()
    if latest is None and not is_active:
        raise Refused(f"{site} has never been active, so it cannot be suspended.")
    if latest is not None and latest.is_active == is_active:
        return
    change = Activation.objects.create(
        site=site, is_active=is_active, reason=reason, changed_at=clock.now(), changed_by=by
    )
    # The site must hear of it: an envelope can be opened without asking the system.
    queue_mail(
        occasion=f"activation {change.pk}",
        to=staff_of(site),
        title=f"{site} is {'active' if is_active else 'suspended'}",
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
    _require_keeper_for(user, site, by)
    _check_dates("Delegation", site, valid_from, valid_until)
    _take_turn()
    return _file(Delegation, site, valid_from, valid_until, by, user=user, task=task, ended_at=None)


@action
def end_delegation(*, site: Site, user: User, task: Task | None = None, reason: str, by: User) -> None:
    """Ends one task, or else all, at once and with any renewal.

    What the person did until now was done under delegation.
    """
    require(by, Permission.KEEP_SITE_FILES, site=site)
    if not reason:
        raise Refused("Give a reason.")
    _take_turn()
    standing = Delegation.objects.filter(site=site, user=user, ended_at=None, withdrawn_at=None)
    if task:
        standing = standing.filter(task=task)
    standing.exclude(valid_until__lt=site.date_of(clock.now())).update(ended_at=clock.now())


@action
def record_training(
    *, site: Site, user: User, course: str, completed_on: date, expires_on: date | None = None, by: User
) -> Training:
    """Without a date of expiry, it lasts as long as the study allows."""
    _require_keeper_for(user, site, by)
    listed = _listed(course, current_requirements().courses, "course")
    if completed_on > site.date_of(clock.now()):
        raise Refused(f"{listed.label}: record a course once it has been completed.")
    last_day = _last_day(listed, site, completed_on, expires_on)
    _take_turn()
    return _file(Training, site, completed_on, last_day, by, user=user, course=course)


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
    """A renewal is one more document of the same name. Only a consent form takes a version."""
    require(by, Permission.KEEP_SITE_FILES, site=site)
    listed, reference = _listed(name, current_requirements().documents, "document"), clean_text(reference)
    if not 1 <= len(reference) <= MAX_REFERENCE_LENGTH:
        raise Refused(f"Give a reference or version of up to {MAX_REFERENCE_LENGTH} characters.")
    if name != CONSENT_FORM and (version is not None or needs_reconsent):
        raise Refused(f"{listed.label}: only a consent form has a version number, or needs consent again.")
    if version is not None:
        _check_version(version)
    last_day = _last_day(listed, site, valid_from, valid_until)
    _take_turn_with_documents(site)
    document = _file(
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
    _tell_followers(document, by)
    return document


@action
def withdraw(*, filing: Delegation | Training | Document, reason: str, by: User) -> None:
    """For a mistake: it then counts as if it had never been recorded."""
    require(by, Permission.KEEP_SITE_FILES, site=filing.site)
    if not reason:
        raise Refused("Give a reason.")
    if isinstance(filing, Document):
        _take_turn_with_documents(filing.site)
    else:
        _take_turn()
    type(filing).objects.filter(pk=filing.pk, withdrawn_at=None).update(withdrawn_at=clock.now())
    if isinstance(filing, Document):
        _tell_followers(filing, by)


def _tell_followers(document: Document, by: User) -> None:
    if document.is_consent_form:
        for follower in _consent_form_followers:
            follower(document.site, by)


def _check_version(version: Decimal) -> None:
    limit = 10 ** (VERSION_DIGITS - VERSION_PLACES)
    if not 0 <= version < limit or version != round(version, VERSION_PLACES):
        raise Refused(
            f"Give the version as a number below {limit}, with up to {VERSION_PLACES} decimal places."
        )


def _take_turn_with_documents(site: Site) -> None:
    """No document stops randomization. Taking its lock before a follower locks subjects could deadlock."""
    transaction_lock(f"documents of site {site.pk}")


def _take_turn() -> None:
    """Randomization takes the same lock, so no assignment slips in after a suspension."""
    Trial.objects.select_for_update(no_key=True).get()


def _require_keeper_for(user: User, site: Site, by: User) -> None:
    require(by, Permission.KEEP_SITE_FILES, site=site)
    if user.pk == by.pk:
        raise Refused("Nobody records their own delegation or training. Ask the project manager.")
    if not staff_of(site).filter(pk=user.pk).exists():
        raise Refused(f"{user.name} is not a coordinator or investigator at {site}. Ask the administrator.")


def _listed(name: str, listed: list[Requirement], what: str) -> Requirement:
    for each in listed:
        if each.name == name:
            return each
    raise Refused(f"The study has no {what} named '{name:.100}'.")


def _check_dates(label: str, site: Site, first: date, last: date | None) -> None:
    for day in (first, last or first):
        if abs(day - site.date_of(clock.now())) > FURTHEST:
            raise Refused(f"{label}: check the year of {show_date(day)}.")
    if last is not None and last < first:
        raise Refused(f"{label}: it cannot end on {show_date(last)}, before it starts on {show_date(first)}.")


def _last_day(listed: Requirement, site: Site, first: date, given: date | None) -> date | None:
    _check_dates(listed.label, site, first, given)
    latest = listed.last_day(first)
    if given and latest and given > latest:
        raise Refused(
            f"{listed.label}: in this study it lasts {listed.valid_months} months, "
            f"so until {show_date(latest)} at the latest."
        )
    return given or latest


def _file(model: type[FilingT], site: Site, first: date, last: date | None, by: User, **what: Any) -> FilingT:
    """The same thing is recorded once. The caller has taken its turn."""
    filing, _ = model.objects.get_or_create(
        site=site,
        valid_from=first,
        valid_until=last,
        withdrawn_at=None,
        defaults={"recorded_at": clock.now(), "recorded_by": by},
        **what,
    )
    return filing


def require_nothing_filed_for(user: User) -> None:
    """Keep an invitation at its address once the site's file relies on who holds the account."""
    if Delegation.objects.filter(user=user).exists() or Training.objects.filter(user=user).exists():
        raise Refused(
            "Delegation or training is recorded for this account, so its address stays. "
            "Deactivate it, and invite the person again."
        )
