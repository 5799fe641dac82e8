"""Decides what a subject owes after an order to revise the consent form.

Whether they have signed their site's revised form is stored with the status. That the site has no such form
yet is decided on reading, so that an order takes effect at once without locking any subject.
"""

from datetime import date
from decimal import Decimal
from enum import Enum, auto
from typing import TYPE_CHECKING

from django.db.models import QuerySet, Subquery

from crfs.expressions import Reference
from crfs.models import StoredStatus
from crfs.status.parts import Fact, Kind, RevisedConsent, SubjectStatus
from hobit.trial.models import Subject
from regulatory.models import Document
from regulatory.reconsent.revisions import RevisedForm
from regulatory.reconsent.selectors import latest_order_id, revision_at

# The casebook module imports this one, so this import is only for type checking.
if TYPE_CHECKING:
    from crfs.casebooks.casebook import Casebook


class Reconsent(Enum):
    """Where a subject stands with the latest order."""

    AWAITING_FORM = auto()
    OWED = auto()
    # It is owed, but the study has no consent log in which to record it.
    UNTRACKED = auto()
    GIVEN = auto()


def stored_statuses() -> QuerySet[StoredStatus]:
    """Return the stored statuses, each with the latest order's ID, so that a page needs no query for it."""
    return StoredStatus.objects.annotate(**order_annotations())


def order_annotations() -> dict[str, Subquery]:
    return {"latest_order_id": Subquery(latest_order_id())}


def stored_status_of(subject: Subject) -> StoredStatus | None:
    """Return the status that was fetched with a subject, who was annotated with `order_annotations`."""
    stored: StoredStatus | None = getattr(subject, "stored_status", None)
    if stored is not None:
        vars(stored)["latest_order_id"] = vars(subject)["latest_order_id"]
    return stored


def reconsent_of(casebook: "Casebook") -> Reconsent | None:
    """Return where the subject stands, or None if no order asks anything of them."""
    order_id = _latest_order_id(casebook)
    if order_id is None:
        return None
    status = casebook.status
    revised = status.revised_consent
    if revised is None or revised.order_id != order_id:
        return Reconsent.AWAITING_FORM if status.is_active else None
    if revised.is_signed:
        return Reconsent.GIVEN if revised.follows_old_form else None
    if not status.is_active:
        return None
    has_log = bool(casebook.catalog.status_rules.file.consent.renewal_form)
    return Reconsent.OWED if has_log else Reconsent.UNTRACKED


def decide_revised_consent(casebook: "Casebook", status: SubjectStatus) -> RevisedConsent | None:
    """Decide whether the subject has signed their present site's revised form. None if it has none."""
    site = casebook.subject.site
    # A site that is not stored, as when a study is tried out without a database, has no orders.
    revision = revision_at(site) if site.pk else None
    form = revision.latest_form if revision else None
    if form is None:
        return None
    consents = status.facts_of(Kind.CONSENTED, Kind.CONSENTED_IN_PERSON)
    on_revised_form = [_is_on(form, consent, casebook) for consent in consents]
    if casebook.catalog.status_rules.has(Kind.CONSENTED):
        is_signed = any(on_revised_form)
    else:
        # The study names no record of consent, so randomization is the only sign of it.
        is_signed = _was_enrolled_under(form, casebook)
    return RevisedConsent(form.order.pk, form.starts_on, is_signed, follows_old_form=not all(on_revised_form))


def has_signed(form: Document, casebook: "Casebook", status: SubjectStatus) -> bool:
    """Return whether consent was given since this form began, and not on a version known to be older."""
    consents = status.facts_of(Kind.CONSENTED, Kind.CONSENTED_IN_PERSON)
    if not consents:
        # The study may keep no record of consent, which then dates from randomization.
        return (status.consent.on or date.min) >= form.valid_from
    needed_version = form.known_version
    for consent in consents:
        signed_version = _version_signed(consent, casebook)
        is_older = (
            signed_version is not None and needed_version is not None and signed_version < needed_version
        )
        if consent.on >= form.valid_from and not is_older:
            return True
    return False


def _latest_order_id(casebook: "Casebook") -> int | None:
    stored = casebook.stored_status
    if stored is not None and hasattr(stored, "latest_order_id"):
        fetched_id: int | None = stored.latest_order_id
        return fetched_id
    # The status has just been decided, and not fetched.
    return next(iter(latest_order_id()), None)


def _is_on(form: RevisedForm, consent: Fact, casebook: "Casebook") -> bool:
    """Return whether this consent was given on the revised form or a later one. In doubt, it was not."""
    if consent.on < form.starts_on:
        return False
    signed_version = _version_signed(consent, casebook)
    revised_version = form.document.known_version
    if signed_version is not None and revised_version is not None:
        return signed_version >= revised_version
    if consent.origin.form == casebook.catalog.status_rules.file.consent.renewal_form:
        return True
    # Until the revised form was recorded, the site may have gone on using the old one.
    recorded_on = casebook.subject.site.date_of(form.document.recorded_at)
    return consent.on > recorded_on or _was_enrolled_under(form, casebook)


def _was_enrolled_under(form: RevisedForm, casebook: "Casebook") -> bool:
    """Return whether the form was both recorded and valid when the subject was enrolled."""
    subject = casebook.subject
    if subject.enrolled_at is None or subject.enrolled_at < form.document.recorded_at:
        return False
    return subject.site.date_of(subject.enrolled_at) >= form.starts_on


def _version_signed(consent: Fact, casebook: "Casebook") -> Decimal | None:
    """Return the version that a submitted record gives for this consent, if any does."""
    version_field = casebook.catalog.status_rules.file.consent.versions.get(consent.field)
    if version_field is None:
        return None
    origin = consent.origin
    for sheet in casebook.submitted().sheets(origin.visit, origin.form):
        if sheet.record and sheet.record.instance == origin.instance:
            version = sheet.read(Reference(version_field))
            return version if isinstance(version, Decimal) else None
    return None
