"""The day until which a subject's events are collected even if they are not serious.

It follows from the treatment given, so it is only for those who may know the arm.
"""

from dataclasses import dataclass
from datetime import date, timedelta

from adverse_events.definition import current_safety
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.expressions.moments import site_date


@dataclass(frozen=True)
class CollectionEnd:
    last_day: date
    why: str


def collection_end(casebook: Casebook) -> CollectionEnd | None:
    """From the records as they stand: a further treatment moves it. None if the study sets no end."""
    rule = current_safety().collection
    day_zero = casebook.subject.day_zero
    if rule is None or day_zero is None:
        return None
    treated_on = [day for name in rule.treatment_fields for day in _days_in(casebook.sheets_with(name), name)]
    if treated_on:
        days = rule.days_after_treatment
        end = CollectionEnd(
            max(treated_on) + timedelta(days), f"{days} days after the last recorded treatment"
        )
    else:
        days = rule.days_without_treatment
        end = CollectionEnd(day_zero + timedelta(days), f"{days} days after randomization")
    status = casebook.status
    for day, why in ((status.left_on, "the day of discharge"), (status.died_on, "the day of death")):
        if day and day < end.last_day:
            end = CollectionEnd(day, why)
    return end


def _days_in(sheets: list[Sheet], name: str) -> list[date]:
    days = []
    for sheet in sheets:
        if isinstance(value := sheet.value(name), date):
            days.append(site_date(value, sheet.casebook.zone))
    return days
