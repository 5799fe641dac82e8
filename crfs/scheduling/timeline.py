"""A subject's milestones and visits in order of time, from the forms that the user may see."""

from dataclasses import dataclass, replace
from datetime import date, datetime, time
from itertools import groupby

from crfs.casebooks.casebook import Casebook
from crfs.scheduling.slots import Slot, Status
from hobit.trial.times import show_date, show_instant


@dataclass(frozen=True)
class Moment:
    at: datetime
    label: str
    when: str = ""
    slot: Slot | None = None
    is_today: bool = False


def timeline_of(casebook: Casebook, slots: list[Slot]) -> list[Moment]:
    def moment(label: str, value: date) -> Moment:
        if isinstance(value, datetime):
            return Moment(value, label, show_instant(value, casebook.zone))
        return Moment(datetime.combine(value, time.max, casebook.zone), label, show_date(value))

    visible = {slot.form.name for slot in slots}
    known = [
        ("Randomized", casebook.subject.enrolled_at),
        ("Died" if casebook.status.vital.is_exact else "Died, about", casebook.died_on),
        ("Withdrew", casebook.withdrew_on),
    ]
    moments = [moment(label, value) for label, value in known if value]
    # With no time of day, what happened today would be drawn as still to come.
    moments = [replace(past, at=min(past.at, casebook.now)) for past in moments]
    for milestone in casebook.study.milestones:
        for sheet in casebook.sheets_with(milestone.field):
            if sheet.form.name in visible and isinstance(value := sheet.value(milestone.field), date):
                moments.append(moment(milestone.label, value))
    for _, of_visit in groupby(slots, lambda slot: slot.visit.name):
        slot = min(of_visit, key=lambda each: each.urgency)
        # A visit with a window on both sides is an appointment. The others are days in hospital.
        if slot.window and slot.visit.days_before and slot.status is not Status.NOT_DUE:
            moments.append(Moment(moment("", slot.window.target).at, slot.visit.label, slot=slot))
    if any(each.at > casebook.now for each in moments):
        moments.append(Moment(casebook.now, "Today", show_date(casebook.today), is_today=True))
    return sorted(moments, key=lambda each: each.at)
