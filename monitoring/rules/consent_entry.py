"""What a consent form offers and checks as it is typed."""

from collections.abc import Iterator

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.entry.findings import Finding, Severity
from monitoring.rules.consent import faults_of, present_file
from monitoring.rules.definition import current_monitoring
from monitoring.rules.schema import CONSENT_TAKERS
from monitoring.rules.scope import cells_of
from regulatory.models import show_version


def consent_takers(casebook: Casebook) -> list[str]:
    """Return the site's bedside staff, with those who are delegated today first."""
    file = present_file(casebook)
    return sorted(file.present_staff, key=lambda name: not file.was_delegated(name, casebook.now))


def consent_versions(casebook: Casebook) -> list[str]:
    return [show_version(version) for version in present_file(casebook).versions]


def consent_findings(sheet: Sheet) -> Iterator[Finding]:
    """Refuse an unknown consent taker, and warn of what will be listed as a deviation."""
    yield from _names_not_on_staff(sheet)
    for consent in current_monitoring().deviations.consents:
        for fault in faults_of(sheet, consent):
            message = f"{fault.message} If that is what happened, save it: it will be listed as a deviation."
            yield Finding(fault.field, fault.kind, message, "", Severity.NOTICE)


def _names_not_on_staff(sheet: Sheet) -> Iterator[Finding]:
    """Refuse a new name that is not on the site's staff: blinded roles must not read free text."""
    stored = sheet.record.values if sheet.record else {}
    for field in sheet.form.fields:
        if field.suggest != CONSENT_TAKERS:
            continue
        for cell in cells_of(sheet, field.name):
            name = sheet.values.get(cell.key)
            if not isinstance(name, str) or name == stored.get(cell.key):
                continue
            file = present_file(sheet.casebook)
            if not file.has_on_staff(name):
                message = (
                    f"No coordinator or investigator of {file.site} has this name. Choose one from the list."
                )
                yield Finding(cell.key, "not_on_staff", message, name, Severity.BLOCKING)
