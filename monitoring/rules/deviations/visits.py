"""Follow-up visits that were missed, or held outside their window."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from crfs.casebooks.casebook import Casebook, Sheet, Window
from crfs.expressions import truth
from hobit.trial.times import show_date
from monitoring.rules.deviations.detected import DetectedDeviation
from monitoring.rules.schema import TimedVisit

MISSED = "missed_visit"
OUTSIDE = "visit_out_of_window"
LABELS = {MISSED: "Visit missed", OUTSIDE: "Visit outside its window"}


class Lapse(NamedTuple):
    """What went wrong with a visit, and on which day."""

    kind: str
    day: date
    description: str


def visit_deviations(casebook: Casebook, timed_visits: list[TimedVisit]) -> Iterator[DetectedDeviation]:
    for timed in timed_visits:
        visit = casebook.study.visit(timed.visit)
        form_name = casebook.catalog.form_by_field[timed.date_field]
        window = casebook.window(visit)
        if visit is None or window is None:
            continue
        form = casebook.catalog.current(form_name)
        sheets = casebook.sheets(visit.name, form_name)
        sheet = sheets[0] if sheets else None
        is_marked_not_done = (visit.name, form.owner) in casebook.visits_not_done
        lapse = _lapse_of(casebook, timed, window, sheet, is_marked_not_done)
        if lapse is None:
            continue
        span = f"{show_date(window.opens)} to {show_date(window.closes)}"
        yield DetectedDeviation(
            key=f"{lapse.kind}/{visit.name}",
            kind=lapse.kind,
            label=LABELS[lapse.kind],
            description=f"{visit.label}: {lapse.description}. The window is {span}.",
            occurred_on=lapse.day,
            reveals_arm=form.reveals_arm,
            is_reported=False,
            visit=visit.name,
            form=form_name,
            instance=sheet.record.instance if sheet and sheet.record else None,
        )


def _lapse_of(
    casebook: Casebook, timed: TimedVisit, window: Window, sheet: Sheet | None, is_marked_not_done: bool
) -> Lapse | None:
    ended_on = casebook.status.ended_on or date.max
    # A subject who died or withdrew before the window closed cannot miss the visit.
    is_owed = ended_on > window.closes
    if sheet is None:
        if is_owed and is_marked_not_done:
            return Lapse(MISSED, window.target, "marked not done")
        if is_owed and casebook.today > window.closes:
            return Lapse(MISSED, window.closes, "nothing is recorded")
        return None

    value = sheet.value(timed.date_field)
    day = value if isinstance(value, date) else None
    if timed.missed_when and truth(sheet.evaluate(timed.missed_when)):
        if is_owed:
            return Lapse(MISSED, day or window.closes, "nobody was reached")
        return None
    if day is None or window.opens <= day <= window.closes:
        return None
    if ended_on > min(day, window.closes):
        return Lapse(OUTSIDE, day, f"held on {show_date(day)}")
    return None
