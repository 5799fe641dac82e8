"""A subject's milestones and visits in order of time, from the forms that the user may see."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from itertools import groupby

from crfs.casebooks.casebook import Casebook
from crfs.scheduling.slots import Slot, Status
from hobit.trial.times import show_date, show_instant


@dataclass(frozen=True)
class TimelineEntry:
    # The instant that it is sorted by.
    at: datetime
    label: str
    # The date or time as text. A visit has its slot instead, whose window is shown.
    when: str = ""
    slot: Slot | None = None
    is_today: bool = False


def timeline_of(casebook: Casebook, slots: list[Slot]) -> list[TimelineEntry]:
    """Return a subject's timeline. `slots` are those that the user may see, in the order of the visits."""
    entries = list(_status_entries(casebook))
    entries += _milestone_entries(casebook, slots)
    entries += _visit_entries(casebook, slots)
    if any(entry.at > casebook.now for entry in entries):
        entries.append(TimelineEntry(casebook.now, "Today", show_date(casebook.today), is_today=True))
    return sorted(entries, key=lambda entry: entry.at)


def _status_entries(casebook: Casebook) -> Iterator[TimelineEntry]:
    death_label = "Died" if casebook.status.vital.is_exact else "Died, about"
    events = [
        ("Randomized", casebook.subject.enrolled_at),
        (death_label, casebook.died_on),
        ("Withdrew", casebook.withdrew_on),
    ]
    for label, moment in events:
        if moment:
            entry = _entry(casebook, label, moment)
            # With no time of day, what happened today would otherwise be drawn as still to come.
            yield replace(entry, at=min(entry.at, casebook.now))


def _milestone_entries(casebook: Casebook, slots: list[Slot]) -> Iterator[TimelineEntry]:
    visible_forms = {slot.form.name for slot in slots}
    for milestone in casebook.study.milestones:
        for sheet in casebook.sheets_with(milestone.field):
            if sheet.form.name not in visible_forms:
                continue
            value = sheet.value(milestone.field)
            if isinstance(value, date):
                yield _entry(casebook, milestone.label, value)


def _visit_entries(casebook: Casebook, slots: list[Slot]) -> Iterator[TimelineEntry]:
    """Yield an entry for each follow-up visit, with its most urgent form."""
    for _, visit_slots in groupby(slots, lambda slot: slot.visit.name):
        most_urgent = min(visit_slots, key=lambda slot: slot.urgency)
        visit = most_urgent.visit
        # A visit with a window on both sides is an appointment. The others are days in the hospital.
        if most_urgent.window and visit.days_before and most_urgent.status is not Status.NOT_DUE:
            at = _end_of_day(casebook, most_urgent.window.target)
            yield TimelineEntry(at, visit.label, slot=most_urgent)


def _entry(casebook: Casebook, label: str, moment: date) -> TimelineEntry:
    if isinstance(moment, datetime):
        return TimelineEntry(moment, label, show_instant(moment, casebook.zone))
    return TimelineEntry(_end_of_day(casebook, moment), label, show_date(moment))


def _end_of_day(casebook: Casebook, day: date) -> datetime:
    return datetime.combine(day, time.max, casebook.zone)
