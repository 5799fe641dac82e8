"""Works out the last day on which a subject's events are collected even if they are not serious.

It follows from the treatment given, so it is only for those who may know the arm.
"""

from dataclasses import dataclass
from datetime import date, timedelta

from adverse_events.definition import current_safety
from crfs.casebooks.casebook import Casebook
from crfs.expressions.moments import site_date


@dataclass(frozen=True)
class CollectionEnd:
    last_day: date
    why: str


def collection_end(casebook: Casebook) -> CollectionEnd | None:
    """Return when collection ends, or None if the study sets no end. A further treatment moves it."""
    rule = current_safety().collection
    day_zero = casebook.subject.day_zero
    if rule is None or day_zero is None:
        return None
    treatment_dates = _dates_entered(casebook, rule.treatment_fields)
    if treatment_dates:
        days = rule.days_after_treatment
        last_day = max(treatment_dates) + timedelta(days)
        end = CollectionEnd(last_day, f"{days} days after the last recorded treatment")
    else:
        days = rule.days_without_treatment
        end = CollectionEnd(day_zero + timedelta(days), f"{days} days after randomization")
    status = casebook.status
    if status.left_on and status.left_on < end.last_day:
        end = CollectionEnd(status.left_on, "the day of discharge")
    if status.died_on and status.died_on < end.last_day:
        end = CollectionEnd(status.died_on, "the day of death")
    return end


def _dates_entered(casebook: Casebook, field_names: list[str]) -> list[date]:
    """Return every date in these fields of the subject's records, on the site's calendar."""
    dates = []
    for name in field_names:
        for sheet in casebook.sheets_with(name):
            value = sheet.value(name)
            if isinstance(value, date):
                dates.append(site_date(value, casebook.zone))
    return dates
