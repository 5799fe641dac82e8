"""Finds a death, or a reading past a threshold, that no reported event matches."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

from adverse_events.definition import Threshold, current_safety
from adverse_events.event_form import days_of, is_fatal
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell, hour_of_row
from crfs.expressions import truth
from hobit.trial.times import show_date

# The key of the prompt for a death.
DEATH = "death"
# An event is often dated from its diagnosis, which can come the day after the reading.
ONSET_SLACK = timedelta(days=1)


def unreported_in(casebook: Casebook) -> dict[str, str]:
    """Return a message by prompt key: one for a death, and one for each kind of event on each day."""
    events = casebook.sheets_with("ae_term")
    messages = unreported_death(casebook)
    for threshold in current_safety().thresholds:
        for day in days_past_threshold(threshold, casebook):
            is_reported = any(covers(event, threshold.event, day) for event in events)
            if not is_reported:
                messages.setdefault(f"{threshold.event} {day}", f"{threshold.message} on {show_date(day)}.")
    return messages


def unreported_death(casebook: Casebook) -> dict[str, str]:
    """Return a message under the key DEATH if the subject has died and no event is fatal."""
    if not casebook.died_on:
        return {}
    if any(is_fatal(event) for event in casebook.sheets_with("ae_term")):
        return {}
    return {DEATH: "The subject has died, but no event is reported as having led to death."}


def days_past_threshold(threshold: Threshold, casebook: Casebook) -> Iterator[date]:
    """Yield the day of each reading that meets the threshold's condition."""
    for sheet, cell in _cells_of(threshold, casebook):
        if not sheet.is_shown(cell) or not truth(sheet.evaluate(threshold.when, cell)):
            continue
        group = sheet.form.groups_by_name.get(cell.field.group or "")
        read_at: object = None
        if group and group.hours and cell.row:
            read_at = hour_of_row(cell.row)
        elif threshold.at:
            read_at = sheet.evaluate(threshold.at, cell)
        yield _day_of_reading(read_at, sheet)


def has_reading(threshold: Threshold, casebook: Casebook) -> bool:
    """Whether the threshold's field has a value anywhere, or its condition is met without one."""
    for sheet, cell in _cells_of(threshold, casebook):
        if not sheet.is_shown(cell):
            continue
        has_value = sheet.value(threshold.field, cell.row) not in (None, ())
        if has_value or truth(sheet.evaluate(threshold.when, cell)):
            return True
    return False


def _cells_of(threshold: Threshold, casebook: Casebook) -> Iterator[tuple[Sheet, Cell]]:
    for sheet in casebook.sheets_with(threshold.field):
        field = sheet.form.by_name.get(threshold.field)
        if field is None:
            # This version of the form does not have the field.
            continue
        group = sheet.form.groups_by_name.get(field.group or "")
        if group is None:
            yield sheet, Cell(field)
            continue
        for row in sheet.rows(group):
            yield sheet, Cell(field, row)


def _day_of_reading(read_at: object, sheet: Sheet) -> date:
    """Return the day of a reading at the site. One with no time of its own is dated by its visit."""
    casebook = sheet.casebook
    if isinstance(read_at, datetime):
        return casebook.subject.site.date_of(read_at)
    window = casebook.window(casebook.study.visit(sheet.visit))
    if window:
        return window.target
    return casebook.subject.day_zero or casebook.today


def covers(event: Sheet, kind: str, day: date) -> bool:
    """Whether the event is of this kind and may have been going on that day, given partly known dates."""
    onset = days_of(event, "ae_onset_at")
    resolution = days_of(event, "ae_resolved_on")
    began_later = onset is not None and onset.first > day + ONSET_SLACK
    ended_earlier = resolution is not None and resolution.last < day
    return event.values.get("ae_special_interest") == kind and not began_later and not ended_earlier
