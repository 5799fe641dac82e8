"""Finds a death, or a reading past a threshold, that no reported event matches."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

from adverse_events.definition import Threshold, current_safety
from adverse_events.facts import days_of, is_fatal
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell, hour_of_row
from crfs.expressions import truth
from hobit.trial.times import show_date

DEATH = "death"
# An event is often dated from its diagnosis, which can come the day after the reading.
ONSET_SLACK = timedelta(days=1)


def unreported_in(casebook: Casebook) -> dict[str, str]:
    """A message for each key: one for a death, and one for each kind of event on each day."""
    events = casebook.sheets_with("ae_term")
    found = unreported_death(casebook)
    for threshold in current_safety().thresholds:
        for day in _days_past(threshold, casebook):
            if not any(_covers(each, threshold.event, day) for each in events):
                found.setdefault(f"{threshold.event} {day}", f"{threshold.message} on {show_date(day)}.")
    return found


def unreported_death(casebook: Casebook) -> dict[str, str]:
    if casebook.died_on and not any(map(is_fatal, casebook.sheets_with("ae_term"))):
        return {DEATH: "The subject has died, but no event is reported as having led to death."}
    return {}


def _days_past(threshold: Threshold, casebook: Casebook) -> Iterator[date]:
    for sheet in casebook.sheets_with(threshold.field):
        if (field := sheet.form.by_name.get(threshold.field)) is None:
            continue
        group = sheet.form.groups_by_name.get(field.group or "")
        for cell in [Cell(field, row) for row in sheet.rows(group)] if group else [Cell(field)]:
            if sheet.is_shown(cell) and truth(sheet.evaluate(threshold.when, cell)):
                if group and group.hours and cell.row:
                    at: object = hour_of_row(cell.row)
                else:
                    at = threshold.at and sheet.evaluate(threshold.at, cell)
                yield _day_of(at, sheet)


def _day_of(at: object, sheet: Sheet) -> date:
    """A reading with no time of its own is dated by its visit."""
    casebook = sheet.casebook
    if isinstance(at, datetime):
        return casebook.subject.site.date_of(at)
    window = casebook.window(casebook.study.visit(sheet.visit))
    return window.target if window else casebook.subject.day_zero or casebook.today


def _covers(event: Sheet, kind: str, day: date) -> bool:
    """A date that is only partly known covers any day that it could."""
    onset = days_of(event, "ae_onset_at")
    resolution = days_of(event, "ae_resolved_on")
    return (
        event.values.get("ae_special_interest") == kind
        and not (onset and onset.first > day + ONSET_SLACK)
        and not (resolution and resolution.last < day)
    )
