"""Records a site's documents, and withdraws anything that was filed by mistake."""

from collections.abc import Callable
from datetime import date
from decimal import Decimal

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.trial.models import Site
from regulatory.actions.filings import (
    checked_last_day,
    find_requirement,
    lock_documents,
    lock_randomization,
    record_once,
)
from regulatory.actions.irb import (
    last_approval_withdrawn_by_irb,
    tell_if_stopped_again,
    tell_of_reinstatement,
)
from regulatory.approval import approval_of, reinstates
from regulatory.definition import CONSENT_FORM, IRB_APPROVAL, current_requirements
from regulatory.models import (
    MAX_REFERENCE_LENGTH,
    VERSION_DIGITS,
    VERSION_PLACES,
    Delegation,
    Document,
    Training,
)

_consent_form_listeners: list[Callable[[Site, User], None]] = []


def after_consent_form_change(listener: Callable[[Site, User], None]) -> None:
    """Register work that must commit with the recording or withdrawal of a consent form.

    The allocation's lock is not held, so a listener may lock subjects.
    """
    _consent_form_listeners.append(listener)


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
    requirement = find_requirement(name, current_requirements().documents, "document")
    reference = clean_text(reference)
    if not 1 <= len(reference) <= MAX_REFERENCE_LENGTH:
        raise Refused(f"Give a reference or version of up to {MAX_REFERENCE_LENGTH} characters.")
    if name != CONSENT_FORM and (version is not None or needs_reconsent):
        raise Refused(
            f"{requirement.label}: only a consent form has a version number, or needs consent again."
        )
    if version is not None:
        _check_version(version)
    last_day = checked_last_day(requirement, site, valid_from, valid_until)
    lock_documents(site)
    only_if_newer = {}
    withdrawal = None
    if name == IRB_APPROVAL:
        lock_randomization()
        # An IRB may reinstate an approval word for word. That is a new entry, and no double click.
        only_if_newer = {"pk__gt": last_approval_withdrawn_by_irb(site)}
        withdrawal = approval_of(site, clock.now()).withdrawal
    document = record_once(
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
        tell_of_reinstatement(document, "irb_reinstatement", f"The IRB has approved {site} again", by)
    return document


@action
def withdraw(*, filing: Delegation | Training | Document, reason: str, by: User) -> None:
    """Withdraw a filing that was recorded by mistake. It then counts as if it had never been recorded."""
    require(by, Permission.KEEP_SITE_FILES, site=filing.site)
    if not reason:
        raise Refused("Give a reason.")
    if isinstance(filing, Document):
        lock_documents(filing.site)
    if not isinstance(filing, Document) or filing.name == IRB_APPROVAL:
        lock_randomization()
    standing = type(filing).objects.filter(pk=filing.pk, withdrawn_at=None)
    was_standing = standing.update(withdrawn_at=clock.now())
    if isinstance(filing, Document):
        _notify_listeners(filing, by)
        if was_standing and filing.name == IRB_APPROVAL:
            tell_if_stopped_again(filing, by)


def announce_consent_form_change(site: Site, by: User) -> None:
    """Run the listeners when what a site's consent forms require has changed, though the forms have not."""
    lock_documents(site)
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
