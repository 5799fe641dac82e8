"""Reads the site's adverse event form, and builds the briefing that blinded reviewers get instead."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from adverse_events.definition import current_safety
from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.values import DayRange, possible_days
from hobit.trial.times import show_duration

# The answers to `ae_relation` that count as related, and those to `ae_outcome` that end follow-up.
RELATED = ("possible", "probable", "definite")
FINAL_OUTCOMES = ("resolved", "sequelae", "fatal")
# Each of these three gives a short label by field name. The briefing quotes the first as they are.
QUOTED_FIELDS = {"ae_seriousness": "seriousness", "ae_grade": "grade", "ae_outcome": "outcome"}
# A change to one of these reopens review, because the blinded reviewers were shown them.
REVIEWED_FIELDS = {"ae_term": "term", "ae_onset_at": "onset", **QUOTED_FIELDS}
# These reopen it once there is a ruling, with which they may no longer agree.
OPINION_FIELDS = {"ae_relation": "relation", "ae_expected": "expectedness"}
# The investigator signs these. A change to one needs a new signature.
CAUSALITY_FIELDS = ("ae_term", "ae_seriousness", *OPINION_FIELDS)


@dataclass(frozen=True)
class Ruling:
    """A safety monitor's adjudication of an event."""

    serious: bool
    unexpected: bool
    related: bool

    @property
    def is_expedited(self) -> bool:
        """Whether the event calls for the sponsor's expedited report."""
        return self.serious and self.unexpected and self.related

    def __str__(self) -> str:
        seriousness = "Serious" if self.serious else "Not serious"
        expectedness = "unexpected" if self.unexpected else "expected"
        relation = "possibly related" if self.related else "not related"
        return f"{seriousness}, {expectedness}, {relation}"


def watched_answers(sheet: Sheet) -> dict[str, Any]:
    """Return the answers that a case keeps a copy of, so that it can tell which of them changed."""
    return {name: sheet.values.get(name) for name in (*REVIEWED_FIELDS, *OPINION_FIELDS, "ae_narrative")}


def missing_answers(sheet: Sheet) -> list[str]:
    """Return the labels of the answers that a complete report needs and this one lacks."""
    labels = []
    for name in current_safety().complete_fields:
        # A record keeps the version of the form that it was entered on.
        field = sheet.form.by_name.get(name)
        if field and name not in sheet.values and sheet.is_shown(Cell(field)):
            labels.append(field.label)
    return labels


def causality_in(answers: dict[str, Any]) -> dict[str, Any]:
    """Return those of a case's watched answers that the investigator signs."""
    return {name: answers.get(name) for name in CAUSALITY_FIELDS}


def is_serious(sheet: Sheet) -> bool:
    """Whether the site reports the event as serious. A submitted report that cannot say counts as serious."""
    answer = sheet.value("ae_serious")
    if answer is not None:
        return bool(answer)
    return sheet.record is not None and sheet.record.is_submitted


def is_fatal(sheet: Sheet) -> bool:
    """Whether the seriousness, the outcome or the grade says death, even if the others contradict it."""
    return (
        bool(sheet.value("ae_seriousness", code="death"))
        or sheet.value("ae_outcome") == "fatal"
        or sheet.value("ae_grade") == "5"
    )


def as_stored(sheet: Sheet) -> Sheet | None:
    """Return the record as it was before the changes typed on this sheet, or None for a new record."""
    record = sheet.record
    if record is None or record.pk is None:
        return None
    return Sheet(sheet.casebook, sheet.visit, sheet.form, record.values, record)


def days_of(sheet: Sheet, name: str) -> DayRange | None:
    """Return the range of days that a partly known date can stand for, or None if it is unknown."""
    field = sheet.form.by_name[name]
    if not sheet.is_shown(Cell(field)):
        return None
    return possible_days(field, sheet.values.get(name), sheet.casebook.zone)


def onset_day(sheet: Sheet) -> int | None:
    """Return the days from randomization to onset, or None unless the day of onset is known."""
    onset = days_of(sheet, "ae_onset_at")
    day_zero = sheet.casebook.subject.day_zero
    if onset is None or day_zero is None or onset.first != onset.last:
        return None
    return (onset.first - day_zero).days


def awareness_times(sheet: Sheet, became_serious_at: datetime | None) -> list[datetime]:
    """Return the times that the site's clock can run from, the best first.

    The first awareness does not count for an event that was reported as not serious and then changed.
    """
    stated_time = sheet.value("ae_serious_aware_at")
    fallback_time = became_serious_at or sheet.value("ae_aware_at")
    return [moment for moment in (stated_time, fallback_time) if isinstance(moment, datetime)]


def site_disagrees(sheet: Sheet, ruling: Ruling) -> bool:
    """Whether the site's form contradicts the adjudication. An opinion that it has not given does not."""
    if is_serious(sheet) != ruling.serious:
        return True
    # An answer that is blank or marked as missing is not a string.
    relation = sheet.values.get("ae_relation")
    site_says_related = relation in RELATED
    if isinstance(relation, str) and site_says_related != ruling.related:
        return True
    expected = sheet.values.get("ae_expected")
    site_says_unexpected = expected == "0"
    return isinstance(expected, str) and site_says_unexpected != ruling.unexpected


def answer_of(sheet: Sheet, name: str) -> tuple[str, str]:
    """Return a field's label and its answer, as text."""
    return sheet.form.by_name[name].label, _answer_text(sheet, name)


def _answer_text(sheet: Sheet, name: str) -> str:
    return sheet.text(Cell(sheet.form.by_name[name])) or "Not given"


def briefing_of(sheet: Sheet, term: str, narrative: str) -> dict[str, Any]:
    """Return all that a safety monitor is shown. Blinded pages read this, and never the form."""
    about_subject = []
    for name in current_safety().baseline_fields:
        for baseline_sheet in sheet.casebook.sheets_with(name):
            about_subject.append(answer_of(baseline_sheet, name))
    about_subject.append(("Time from randomization to onset", _time_to_onset(sheet)))
    about_event = [(label.capitalize(), _answer_text(sheet, name)) for name, label in QUOTED_FIELDS.items()]
    return {"subject": about_subject, "term": term, "event": about_event, "narrative": narrative}


def _time_to_onset(sheet: Sheet) -> str:
    """Describe the time to onset as exactly as it is known, with no date that could identify the subject."""
    subject = sheet.casebook.subject
    onset = sheet.value("ae_onset_at")
    if isinstance(onset, datetime) and subject.enrolled_at:
        duration = show_duration(onset - subject.enrolled_at)
        # An onset is timed only to the minute.
        began_before = subject.enrolled_at - onset >= timedelta(minutes=1)
        return f"{duration} before" if began_before else duration
    days = days_of(sheet, "ae_onset_at")
    if days is None or subject.day_zero is None:
        return _answer_text(sheet, "ae_onset_at")
    fewest = (days.first - subject.day_zero).days
    most = (days.last - subject.day_zero).days
    if most < 0:
        return "Before randomization"
    if fewest < most:
        return f"Between {max(fewest, 0)} and {most} days (the day is not known)"
    whole_days = {0: "The same day", 1: "The next day"}.get(most, f"{most} days")
    return f"{whole_days} (the time is not known)"
