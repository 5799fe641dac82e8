"""The checks on the event's form that no expression can make."""

from collections.abc import Iterator

from adverse_events.collection import collection_end
from adverse_events.definition import FORM, has_safety
from adverse_events.facts import as_stored, days_of, is_serious
from adverse_events.models import Case
from crfs.casebooks.casebook import Sheet
from crfs.entry.findings import Finding, Severity
from hobit.trial.times import show_date

WHEN_LEARNED = Finding(
    key="ae_serious_aware_at",
    check="became_serious",
    message="This event was reported as not serious. When did the team learn that it is serious?",
    evidence="",
    severity=Severity.REMINDER,
)


def event_findings(sheet: Sheet) -> Iterator[Finding]:
    if sheet.form.name != FORM or not has_safety():
        return
    if is_serious(sheet):
        if WHEN_LEARNED.key not in sheet.values and _became_serious(sheet):
            yield WHEN_LEARNED
    elif sheet.value("ae_serious") is not None:
        yield from _after_collection(sheet)


def _became_serious(sheet: Sheet) -> bool:
    """With the changes that are typed on this sheet, or at an earlier save."""
    stored = as_stored(sheet)
    if stored is None or stored.record is None or not stored.record.is_submitted:
        return False
    if not is_serious(stored) or WHEN_LEARNED.name in stored.record.findings:
        return True
    # Only when the answer is being cleared does the record itself no longer tell.
    was_answered = WHEN_LEARNED.key in stored.values
    return was_answered and Case.objects.filter(record=stored.record).exclude(became_serious_at=None).exists()


def _after_collection(sheet: Sheet) -> Iterator[Finding]:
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
