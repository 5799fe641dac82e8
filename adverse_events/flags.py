"""Finds the answers at follow-up that tell of a serious event which the site has yet to report."""

from collections.abc import Iterator, Mapping
from datetime import datetime

from adverse_events.definition import Flag, current_safety
from adverse_events.facts import answer_of, days_of, is_serious
from adverse_events.models import Prompt
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.expressions import truth

# How the key of a flag's prompt begins. No event's code holds a colon, so no threshold's key can match.
FLAG = "flag:"


def is_flag(key: str) -> bool:
    return key.startswith(FLAG)


def flag_forms() -> list[str]:
    return [flag.form for flag in current_safety().flags]


def unreported_flags(casebook: Casebook, prompts: Mapping[str, Prompt]) -> dict[str, str]:
    """A message by key. Each serious event answers the oldest open flag that was raised before it."""
    raised = {
        key: _message(flag, sheet)
        for key, flag, sheet in _records_that_can_flag(casebook)
        if truth(sheet.evaluate(flag.when))
    }
    waiting = [prompts[key] for key in raised if key in prompts and not prompts[key].explanation]
    waiting.sort(key=lambda prompt: (prompt.found_at, prompt.pk))
    if not waiting:
        return raised
    for reported_at in _serious_reports(casebook):
        if waiting and waiting[0].found_at <= reported_at:
            del raised[waiting.pop(0).key]
    return raised


def answers_behind(prompt: Prompt, casebook: Casebook) -> list[tuple[str, str]]:
    """The labels and answers that the site may see of the record which raised this prompt."""
    for key, flag, sheet in _records_that_can_flag(casebook):
        if key == prompt.key:
            return [answer_of(sheet, name) for name in flag.shows if name in sheet.values]
    return []


def _records_that_can_flag(casebook: Casebook) -> Iterator[tuple[str, Flag, Sheet]]:
    for flag in current_safety().flags:
        for visit in casebook.catalog.visits_of(flag.form):
            for record in casebook.records(visit, flag.form):
                yield f"{FLAG}{record.pk}", flag, casebook.sheet_of(record)


def _message(flag: Flag, sheet: Sheet) -> str:
    visit = sheet.casebook.study.visit(sheet.visit)
    if visit and visit.day is not None:
        return f"{flag.message} ({visit.label})."
    return f"{flag.message}."


def _serious_reports(casebook: Casebook) -> list[datetime]:
    """When each event that is serious now was reported as such, in order."""
    records = [event.record for event in casebook.sheets_with("ae_term") if _could_be_flagged(event)]
    cases = casebook.subject.cases.filter(record__in=records)
    times = [case.became_serious_at or case.first_notice_at for case in cases]
    return sorted(filter(None, times))


def _could_be_flagged(event: Sheet) -> bool:
    """Follow-up asks about the time since discharge, so an event of the first stay is another one."""
    left_on = event.casebook.status.left_on
    onset = days_of(event, "ae_onset_at")
    is_of_the_stay = left_on is not None and onset is not None and onset.last < left_on
    return is_serious(event) and not is_of_the_stay
