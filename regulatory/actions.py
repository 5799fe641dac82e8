"""Every change to a site's regulatory file."""

from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any, TypeVar

from django.db.models import Max

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import acting, action
from hobit.common.text import clean_text
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import Recipient, holders
from hobit.trial.models import Site, Trial
from hobit.trial.times import show_date
from regulatory.approval import approval_of, reinstates
from regulatory.definition import CONSENT_FORM, IRB_APPROVAL, Requirement, current_requirements
from regulatory.enforcement import Enforcement, set_by_study
from regulatory.models import (
    MAX_REFERENCE_LENGTH,
    VERSION_DIGITS,
    VERSION_PLACES,
    Activation,
    Delegation,
    Document,
    IrbWithdrawal,
    Rule,
    RuleSwitch,
    Task,
    Training,
)
from regulatory.selectors import staff_of
from regulatory.staff import STAFF_ROLES, staff_at, staff_with, tasks_of

# A date further from today than this is a slip in the year.
MAX_DISTANCE_FROM_TODAY = timedelta(days=50 * 365)

FilingT = TypeVar("FilingT", Delegation, Training, Document)
_consent_form_listeners: list[Callable[[Site, User], None]] = []
_irb_withdrawal_listeners: list[Callable[[IrbWithdrawal, User], None]] = []


def after_consent_form_change(listener: Callable[[Site, User], None]) -> None:
    """Register work that must commit with the recording or withdrawal of a consent form.

    The allocation's lock is not held, so a listener may lock subjects.
    """
    _consent_form_listeners.append(listener)


def after_irb_withdrawal(listener: Callable[[IrbWithdrawal, User], None]) -> None:
    """Register work that must commit with the recording of an IRB's withdrawal, and with its undoing.

    The allocation's lock is not held yet, so a listener may lock subjects.
    """
    _irb_withdrawal_listeners.append(listener)


@action
def switch_on(*, rule: Rule, reason: str, by: User) -> None:
    """Start to enforce a rule that the study leaves open. If it is on already, do nothing."""
    require(by, Permission.ACTIVATE_SITES)
    if not reason:
        raise Refused("Give a reason.")
    if set_by_study(rule) is False:
        raise Refused("The study's regulatory.toml switches this rule off. Amend the study to switch it on.")
    _lock_randomization()
    if not Enforcement.read().is_on(rule):
        RuleSwitch.objects.create(rule=rule, is_on=True, changed_at=clock.now())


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
        to=[holders(Role.COORDINATOR, Role.INVESTIGATOR, site=site)],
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
    # Under the lock, so that no delegation is recorded just as its role is lost.
    roles = staff_with(site, user.pk).member(user.pk).present_roles
    if task not in tasks_of(roles):
        raise Refused(f"{user.name} has no role at {site} that may {Task(task).label}.")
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


def end_delegations_without_role(user: User, by: Actor) -> None:
    """End each of the person's delegations that none of their present roles at its site allows."""
    site_ids = list(user.grants.filter(role__in=STAFF_ROLES).values_list("site", flat=True))
    if not site_ids:
        return
    with acting(by, "The role that this delegation depended on was lost"):
        _lock_randomization()
        now = clock.now()
        for staff in staff_at(Site.objects.filter(pk__in=site_ids), user.pk).values():
            stranded = staff.member(user.pk).delegations_without_role(now)
            Delegation.objects.filter(pk__in=[delegation.pk for delegation in stranded]).update(ended_at=now)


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
    only_if_newer = {}
    withdrawal = None
    if name == IRB_APPROVAL:
        _lock_randomization()
        # An IRB may reinstate an approval word for word. That is a new entry, and no double click.
        only_if_newer = {"pk__gt": _last_approval_withdrawn_by_irb(site)}
        withdrawal = approval_of(site, clock.now()).withdrawal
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
        **only_if_newer,
    )
    _notify_listeners(document, by)
    if withdrawal and reinstates(document, withdrawal, site):
        _tell_of_reinstatement(document, "irb_reinstatement", f"The IRB has approved {site} again", by)
    return document


@action
def withdraw(*, filing: Delegation | Training | Document, reason: str, by: User) -> None:
    """Withdraw a filing that was recorded by mistake. It then counts as if it had never been recorded."""
    require(by, Permission.KEEP_SITE_FILES, site=filing.site)
    if not reason:
        raise Refused("Give a reason.")
    if isinstance(filing, Document):
        _lock_documents(filing.site)
    if not isinstance(filing, Document) or filing.name == IRB_APPROVAL:
        _lock_randomization()
    standing = type(filing).objects.filter(pk=filing.pk, withdrawn_at=None)
    was_standing = standing.update(withdrawn_at=clock.now())
    if isinstance(filing, Document):
        _notify_listeners(filing, by)
        if was_standing and filing.name == IRB_APPROVAL:
            _tell_if_stopped_again(filing, by)


def announce_consent_form_change(site: Site, by: User) -> None:
    """Run the listeners when what a site's consent forms require has changed, though the forms have not."""
    _lock_documents(site)
    for listener in _consent_form_listeners:
        listener(site, by)


@action
def record_irb_withdrawal(*, site: Site, learned_at: datetime, reason: str, by: User) -> IrbWithdrawal:
    """Record that the IRB withdrew or suspended its approval, which stops randomization at the site.

    Asking again with the same time and reason returns the same withdrawal.
    """
    require(by, Permission.KEEP_SITE_FILES, site=site)
    if not reason:
        raise Refused("Give the IRB's reason.")
    now = clock.now()
    if learned_at > now:
        raise Refused("The time when the site learned of it lies in the future. Check the date and time.")
    _check_dates("The IRB's withdrawal", site, site.date_of(learned_at), None)
    _lock_documents(site)
    last_approval = Document.objects.filter(site=site, name=IRB_APPROVAL).order_by("pk").last()
    withdrawal, is_new = IrbWithdrawal.objects.get_or_create(
        site=site,
        learned_at=learned_at,
        reason=reason,
        cancelled_at=None,
        defaults={"last_approval": last_approval, "recorded_at": now, "recorded_by": by},
    )
    if is_new:
        _announce(withdrawal, "irb_withdrawal", f"Urgent: the IRB has withdrawn its approval of {site}", by)
    return withdrawal


@action
def cancel_irb_withdrawal(*, withdrawal: IrbWithdrawal, reason: str, by: User) -> None:
    """Undo a withdrawal that was entered in error. If it is undone already, do nothing."""
    site = withdrawal.site
    require(by, Permission.KEEP_SITE_FILES, site=site)
    if not reason:
        raise Refused("Give a reason.")
    _lock_documents(site)
    withdrawal.refresh_from_db()
    if withdrawal.cancelled_at is not None:
        return
    withdrawal.cancelled_at = clock.now()
    withdrawal.save(update_fields=["cancelled_at"])
    _announce(withdrawal, "irb_withdrawal_undone", f"The IRB withdrawal at {site} was entered in error", by)


def _announce(withdrawal: IrbWithdrawal, event: str, title: str, by: User) -> None:
    """Tell the listeners and the people of a withdrawal or its undoing, then wait for any draw under way."""
    site = withdrawal.site
    for listener in _irb_withdrawal_listeners:
        listener(withdrawal, by)
    # After the listeners, which may lock subjects. No draw can start from here until this has committed.
    _lock_randomization()
    queue_mail(
        occasion=f"{event} {withdrawal.pk}",
        to=_concerned_with_approval(site),
        title=title,
        template=f"regulatory/mail/{event}.txt",
        # The reason is left out: assessors get this too, and free text can name a treatment.
        context={"site": site, "learned_at": withdrawal.learned_at},
        by=by,
    )


def _tell_if_stopped_again(mistaken: Document, by: User) -> None:
    """Take back the news of a new approval, if the IRB's withdrawal stands without it."""
    site = mistaken.site
    withdrawal = approval_of(site, clock.now()).withdrawal
    if withdrawal and reinstates(mistaken, withdrawal, site):
        title = f"Urgent: the new IRB approval of {site} was entered in error"
        _tell_of_reinstatement(mistaken, "irb_reinstatement_undone", title, by)


def _tell_of_reinstatement(approval: Document, event: str, title: str, by: User) -> None:
    queue_mail(
        occasion=f"{event} {approval.pk}",
        to=_concerned_with_approval(approval.site),
        title=title,
        template=f"regulatory/mail/{event}.txt",
        context={"site": approval.site, "approval": approval},
        by=by,
    )


def _concerned_with_approval(site: Site) -> list[Recipient]:
    """Return who is told when the IRB withdraws its approval, and when that ends."""
    return [
        holders(Role.COORDINATOR, Role.INVESTIGATOR, site=site),
        holders(Role.PROJECT_MANAGER),
        holders(Role.PRINCIPAL_INVESTIGATOR),
        *staff_of(site),
    ]


def _last_approval_withdrawn_by_irb(site: Site) -> int:
    """Return the ID of the last approval that was on file at any of the IRB's withdrawals, or 0."""
    withdrawals = IrbWithdrawal.objects.filter(site=site, cancelled_at=None)
    last_id: int = withdrawals.aggregate(last=Max("last_approval", default=0))["last"]
    return last_id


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

    Take this before the allocation's lock. A change to a consent form never takes that one, because holding
    it while a listener locks subjects could deadlock.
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
        raise Refused(
            f"{user.name} is not a coordinator or investigator at {site}, nor an outcome assessor there. "
            "Ask the administrator."
        )


def _find_requirement(name: str, requirements: Sequence[Requirement], kind: str) -> Requirement:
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
