"""The checks on the event's form that no expression can make."""

from collections.abc import Iterator

from adverse_events.collection import collection_end
from adverse_events.definition import FORM, has_safety
from adverse_events.event_form import as_stored, days_of, is_serious
from adverse_events.models import Case
from crfs.casebooks.casebook import Sheet
from crfs.entry.findings import Finding, Severity
from hobit.trial.times import show_date

ASK_WHEN_LEARNED_SERIOUS = Finding(
    key="ae_serious_aware_at",
    check="became_serious",
    message="This event was reported as not serious. When did the team learn that it is serious?",
    evidence="",
    severity=Severity.REMINDER,
)


def event_findings(sheet: Sheet) -> Iterator[Finding]:
    """Yield the reminders and notices to show on an adverse event form as it is entered."""
    if sheet.form.name != FORM or not has_safety():
        return
    if is_serious(sheet):
        if ASK_WHEN_LEARNED_SERIOUS.key not in sheet.values and _became_serious(sheet):
            yield ASK_WHEN_LEARNED_SERIOUS
    elif sheet.value("ae_serious") is not None:
        yield from _after_collection(sheet)


def _became_serious(sheet: Sheet) -> bool:
    """Whether an event reported as not serious has become serious, on this sheet or at an earlier save."""
    stored = as_stored(sheet)
    if stored is None or stored.record is None or not stored.record.is_submitted:
        return False
    if not is_serious(stored) or ASK_WHEN_LEARNED_SERIOUS.name in stored.record.findings:
        return True
    if ASK_WHEN_LEARNED_SERIOUS.key not in stored.values:
        return False
    # The answer is being cleared. Only then does the record not tell, so only then is the case read.
    return Case.objects.filter(record=stored.record).exclude(became_serious_at=None).exists()


def _after_collection(sheet: Sheet) -> Iterator[Finding]:
    """Say so if an event that is not serious began after the end of collection."""
    onset = days_of(sheet, "ae_onset_at")
    if onset is None:
        return
    end = collection_end(sheet.casebook)
    if end and onset.first > end.last_day:
        message = (
            f"Events that are not serious are collected until {show_date(end.last_day)}, {end.why}. "
            "This one began later, so it need not be reported."
        )
        yield Finding("ae_onset_at", "after_collection", message, "", Severity.NOTICE)
