"""Drafts an event's two narratives from the record: the site's own, and the blinded one."""

from datetime import datetime

from adverse_events.definition import current_safety, has_safety
from adverse_events.event_form import QUOTED_FIELDS, days_of, onset_day
from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from hobit.trial.times import show_duration, show_instant

# Marks what the writer must replace.
PLACEHOLDER_START = "[Write here"
_PLACEHOLDER = f"{PLACEHOLDER_START}: what happened, what was found and how it was treated.]"
# The answers that the site's draft quotes, in order, if the study's form has them.
_SITE_ANSWERS = {
    "ae_seriousness": "Seriousness",
    "ae_grade": "Grade",
    "ae_treatment": "Treatment of the event",
    "ae_action": "Action taken with study treatment",
    "ae_relation": "Relationship to study treatment",
    "ae_outcome": "Outcome",
    "ae_resolved_on": "Date of resolution",
    "ae_death_date": "Date of death",
}


def blinded_draft(sheet: Sheet) -> str:
    """Return the start of a blinded narrative, which is the same in every arm.

    Project managers and other sites read it too. So it quotes only the part of the briefing that every
    reader gets, and leaves out the baseline and the time to onset, by which they could find the subject.
    """
    labels = {name: label.capitalize() for name, label in QUOTED_FIELDS.items()}
    paragraphs = ["The subject had an adverse event.", _PLACEHOLDER, " ".join(_quoted_answers(sheet, labels))]
    return "\n\n".join(filter(None, paragraphs))


def has_placeholder(narrative: str) -> bool:
    return PLACEHOLDER_START.lower() in " ".join(narrative.lower().split())


def site_draft(sheet: Sheet) -> str:
    """Return the start of the site's narrative. It tells of the treatment, so it reveals the arm."""
    course = [_baseline(sheet), _onset(sheet), _last_session(sheet)]
    paragraphs = [" ".join(filter(None, course)), " ".join(_quoted_answers(sheet, _SITE_ANSWERS))]
    return "\n\n".join(filter(None, paragraphs))


def _answer(sheet: Sheet, name: str) -> str:
    """Return an answer as text, or nothing if it is blank, hidden or not on the study's form."""
    field = sheet.form.by_name.get(name)
    if field is None or not sheet.is_shown(Cell(field)):
        return ""
    return sheet.text(Cell(field))


def _quoted_answers(sheet: Sheet, labels: dict[str, str]) -> list[str]:
    return [f"{label}: {answer}." for name, label in labels.items() if (answer := _answer(sheet, name))]


def _baseline(sheet: Sheet) -> str:
    if not has_safety():
        return ""
    facts = []
    for name in current_safety().baseline_fields:
        for baseline_sheet in sheet.casebook.sheets_with(name):
            if answer := _answer(baseline_sheet, name):
                facts.append(f"{baseline_sheet.form.by_name[name].label} {answer}")
    return f"At baseline: {', '.join(facts)}." if facts else ""


def _onset(sheet: Sheet) -> str:
    term = _answer(sheet, "ae_term").rstrip(".") or "The event"
    if "ae_onset_at" not in sheet.form.by_name or days_of(sheet, "ae_onset_at") is None:
        return f"{term}: the onset is not known."
    sentence = f"{term}: onset {_answer(sheet, 'ae_onset_at')}"
    day = onset_day(sheet)
    if day is None or day < 0:
        return f"{sentence}."
    return f"{sentence}, on study day {day} (randomization is day 0)."


def _last_session(sheet: Sheet) -> str:
    """Tell of the last session before the onset, if the study has sessions and the day of onset is known."""
    casebook = sheet.casebook
    if casebook.study.treatment is None or "ae_onset_at" not in sheet.form.by_name:
        return ""
    days = days_of(sheet, "ae_onset_at")
    if days is None or days.first != days.last:
        return ""
    onset = sheet.value("ae_onset_at")
    earlier_sessions = {}
    for session in casebook.sheets_with("session_started_at"):
        start = session.value("session_started_at")
        if not isinstance(start, datetime):
            continue
        if isinstance(onset, datetime):
            is_earlier = start <= onset
        else:
            is_earlier = start.astimezone(casebook.zone).date() <= days.first
        if is_earlier:
            earlier_sessions[start] = session
    if not earlier_sessions:
        return "No study treatment session is on record before the onset."

    start = max(earlier_sessions)
    number = _answer(earlier_sessions[start], "session_number")
    which = f"session {number}, began {show_instant(start, casebook.zone)}"
    if isinstance(onset, datetime):
        return f"The last session before the onset, {which}, {show_duration(onset - start)} earlier."
    return f"The last session on or before that day, {which}."
