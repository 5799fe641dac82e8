"""Follow-up visits that were missed, or held outside their window."""

from collections.abc import Iterator
from datetime import date

from crfs.casebooks.casebook import Casebook, Sheet, Window
from crfs.expressions import truth
from hobit.trial.times import show_date
from monitoring.rules.deviations.found import Found
from monitoring.rules.schema import TimedVisit

MISSED, OUTSIDE = "missed_visit", "visit_out_of_window"
LABELS = {MISSED: "Visit missed", OUTSIDE: "Visit outside its window"}


def visit_deviations(casebook: Casebook, timed_visits: list[TimedVisit]) -> Iterator[Found]:
    for timed in timed_visits:
        visit, form = casebook.study.visit(timed.visit), casebook.catalog.homes[timed.date_field]
        if visit is None or (window := casebook.window(visit)) is None:
            continue
        sheet = next(iter(casebook.sheets(visit.name, form)), None)
        is_marked = (visit.name, casebook.catalog.current(form).owner) in casebook.visits_not_done
        if verdict := _judge(casebook, timed, window, sheet, is_marked):
            kind, day, what = verdict
            span = f"{show_date(window.opens)} to {show_date(window.closes)}"
            yield Found(
                key=f"{kind}/{visit.name}",
                kind=kind,
                label=LABELS[kind],
                description=f"{visit.label}: {what}. The window is {span}.",
                occurred_on=day,
                reveals_arm=casebook.catalog.current(form).reveals_arm,
                is_reported=False,
                visit=visit.name,
                form=form,
                instance=sheet.record.instance if sheet and sheet.record else None,
            )


def _judge(
    casebook: Casebook, timed: TimedVisit, window: Window, sheet: Sheet | None, is_marked_not_done: bool
) -> tuple[str, date, str] | None:
    ended_on = casebook.status.ended_on or date.max
    is_owed = ended_on > window.closes
    if sheet is None and is_marked_not_done and is_owed:
        return MISSED, window.target, "marked not done"
    if sheet is None:
        is_missed = is_owed and casebook.today > window.closes
        return (MISSED, window.closes, "nothing is recorded") if is_missed else None
    value = sheet.value(timed.date_field)
    day = value if isinstance(value, date) else None
    if timed.missed_when and truth(sheet.evaluate(timed.missed_when)):
        return (MISSED, day or window.closes, "nobody was reached") if is_owed else None
    if day and not window.opens <= day <= window.closes and ended_on > min(day, window.closes):
        return OUTSIDE, day, f"held on {show_date(day)}"
    return None
