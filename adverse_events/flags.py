"""Finds the answers at follow-up that tell of a serious event which the site has yet to report."""

from collections.abc import Iterator, Mapping
from datetime import datetime

from adverse_events.definition import Flag, current_safety
from adverse_events.event_form import answer_of, days_of, is_serious
from adverse_events.models import Prompt
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.expressions import truth

# How the key of a flag's prompt begins. No event's code holds a colon, so no threshold's key can match.
FLAG_KEY_PREFIX = "flag:"


def is_flag(key: str) -> bool:
    """Whether the prompt with this key was raised by a flag."""
    return key.startswith(FLAG_KEY_PREFIX)


def flag_forms() -> list[str]:
    return [flag.form for flag in current_safety().flags]


def unreported_flags(casebook: Casebook, prompts: Mapping[str, Prompt]) -> dict[str, str]:
    """Return a message, by prompt key, for each flag that no serious event has answered.

    Each serious event answers the oldest open flag that was raised before the event was reported.
    """
    messages = {}
    for key, flag, sheet in _records_that_can_flag(casebook):
        if truth(sheet.evaluate(flag.when)):
            messages[key] = _message(flag, sheet)
    waiting = [prompts[key] for key in messages if key in prompts and not prompts[key].explanation]
    waiting.sort(key=lambda prompt: (prompt.found_at, prompt.pk))
    if not waiting:
        return messages
    for reported_at in _serious_report_times(casebook):
        if waiting and waiting[0].found_at <= reported_at:
            answered = waiting.pop(0)
            del messages[answered.key]
    return messages


def answers_behind(prompt: Prompt, casebook: Casebook) -> list[tuple[str, str]]:
    """Return the labels and answers that the site may see of the record that raised this prompt."""
    for key, flag, sheet in _records_that_can_flag(casebook):
        if key == prompt.key:
            return [answer_of(sheet, name) for name in flag.shows if name in sheet.values]
    return []


def _records_that_can_flag(casebook: Casebook) -> Iterator[tuple[str, Flag, Sheet]]:
    for flag in current_safety().flags:
        for visit in casebook.catalog.visits_of(flag.form):
            for record in casebook.records(visit, flag.form):
                yield f"{FLAG_KEY_PREFIX}{record.pk}", flag, casebook.sheet_of(record)


def _message(flag: Flag, sheet: Sheet) -> str:
    visit = sheet.casebook.study.visit(sheet.visit)
    if visit and visit.day is not None:
        return f"{flag.message} ({visit.label})."
    return f"{flag.message}."


def _serious_report_times(casebook: Casebook) -> list[datetime]:
    """Return when each event that could answer a flag was reported as serious, the earliest first."""
    records = [event.record for event in casebook.sheets_with("ae_term") if _could_answer_flag(event)]
    times = []
    for case in casebook.subject.cases.filter(record__in=records):
        reported_at = case.became_serious_at or case.first_notice_at
        if reported_at:
            times.append(reported_at)
    return sorted(times)


def _could_answer_flag(event: Sheet) -> bool:
    """Whether the event is serious and may have begun after discharge, which is what follow-up asks about."""
    left_on = event.casebook.status.left_on
    onset = days_of(event, "ae_onset_at")
    began_before_discharge = left_on is not None and onset is not None and onset.last < left_on
    return is_serious(event) and not began_before_discharge
