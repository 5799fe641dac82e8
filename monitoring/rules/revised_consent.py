"""Warns when the consent log records a signature that does not answer an order to revise the form."""

from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal

from crfs.casebooks.casebook import Sheet
from crfs.entry.findings import Finding, Severity
from crfs.expressions import Reference
from hobit.trial.times import show_date
from regulatory.models import show_version
from regulatory.reconsent.revisions import SiteRevision
from regulatory.reconsent.selectors import revision_at

CHECK = "not_the_revised_form"
STILL_OWED = "This signature does not count as consenting again."


def revised_consent_findings(sheet: Sheet) -> Iterator[Finding]:
    consent_rules = sheet.casebook.catalog.status_rules.file.consent
    if sheet.form.name != consent_rules.renewal_form:
        return
    for date_field, version_field in consent_rules.versions.items():
        if date_field not in sheet.form.by_name or version_field not in sheet.form.by_name:
            continue
        signed_on = sheet.read(Reference(date_field))
        version = sheet.read(Reference(version_field))
        if not isinstance(signed_on, date) or not isinstance(version, Decimal):
            continue
        if revision := revision_at(sheet.casebook.subject.site):
            yield from _findings(revision, version_field, version, signed_on)


def _findings(revision: SiteRevision, key: str, version: Decimal, moment: date) -> Iterator[Finding]:
    site = revision.site
    signed_on = site.date_of(moment) if isinstance(moment, datetime) else moment
    if signed_on < site.date_of(revision.orders[-1].ordered_at):
        return
    form = revision.latest_form
    # Until the revised form is in force, the old one is the right one to sign. So these two only inform.
    if form is None or revision.unanswered:
        message = f"A revised consent form is required, and {site} has not recorded it yet."
        yield Finding(key, CHECK, f"{message} The subject will need to sign that one.", "", Severity.NOTICE)
        return
    if signed_on < form.starts_on:
        message = f"The revised consent form is valid only from {show_date(form.starts_on)}. {STILL_OWED}"
        yield Finding(key, CHECK, message, "", Severity.NOTICE)
        return
    required = form.document.known_version
    if required is not None and version < required:
        message = f"The revised consent form, version {show_version(required)}, is required. {STILL_OWED}"
        yield Finding(key, CHECK, message, show_version(version))
