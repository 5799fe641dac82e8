"""Judges each of a subject's study days against the goals of care. Nothing is stored."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.expressions import truth
from monitoring.guidelines.schema import Goal, Guidelines
from monitoring.rules.deviations.care import had_left_by
from monitoring.rules.schema import Monitoring
from monitoring.rules.scope import CellScope, ExtraValues, cells_of


@dataclass(frozen=True)
class JudgedDay:
    """One study day that has the data to judge one goal."""

    goal: str
    visit: str
    began_on: date
    departs: bool
    # The value that missed the goal. It is empty if its form reveals the arm.
    reading: str


def judged_days(casebook: Casebook, monitoring: Monitoring) -> Iterator[JudgedDay]:
    extras = ExtraValues(casebook, monitoring.searches)
    for goal in monitoring.guidelines.goals:
        yield from _judge(goal, monitoring.guidelines, extras)


def _judge(goal: Goal, guidelines: Guidelines, extras: ExtraValues) -> Iterator[JudgedDay]:
    missed_in_a_row = 0
    last_judged_on = None
    for began_on, sheet in _days_of_care(goal, guidelines, extras):
        verdicts = list(_verdicts(goal, sheet, extras))
        if not verdicts:
            continue
        # A run of readings goes on from one study day into the next, but no further.
        if last_judged_on != began_on - timedelta(days=1):
            missed_in_a_row = 0
        last_judged_on = began_on

        departing_cell = None
        for cell, misses in verdicts:
            missed_in_a_row = missed_in_a_row + 1 if misses else 0
            if departing_cell is None and missed_in_a_row >= goal.readings:
                departing_cell = cell
        reading = ""
        if departing_cell and not sheet.form.reveals_arm:
            reading = sheet.text(departing_cell)
        yield JudgedDay(goal.name, sheet.visit, began_on, departing_cell is not None, reading)


def _days_of_care(goal: Goal, guidelines: Guidelines, extras: ExtraValues) -> list[tuple[date, Sheet]]:
    """Return the date and the form of each study day on which the goal applied, in order."""
    casebook = extras.casebook
    days = []
    for sheet in casebook.sheets_with(goal.field):
        # An older version of the form may lack the field.
        field = sheet.form.by_name.get(goal.field)
        window = casebook.window(casebook.study.visit(sheet.visit))
        if field is None or window is None or sheet.visit not in guidelines.visits_of(goal):
            continue
        scope = CellScope(extras, sheet, Cell(field))
        is_excused = truth(scope.evaluate(guidelines.excused_when or "false"))
        if not is_excused and not had_left_by(window.target, casebook):
            days.append((window.target, sheet))
    return sorted(days, key=lambda day: day[0])


def _verdicts(goal: Goal, sheet: Sheet, extras: ExtraValues) -> Iterator[tuple[Cell, bool]]:
    """Yield each reading that can be judged, and whether it misses the goal.

    A blank is passed over, so it neither counts nor ends a run. The hours of a session are blank, and a rule
    that noticed them would judge the arms differently.
    """
    for cell in cells_of(sheet, goal.field):
        if sheet.value(goal.field, cell.row) is None:
            continue
        misses = truth(CellScope(extras, sheet, cell).evaluate(goal.departs_when))
        if misses is not None:
            yield cell, misses
