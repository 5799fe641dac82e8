"""Tries a form's checks on dates that are known only to the month or the year.

To an expression such a date is unknown, so no check on it fails in the usual way. Here one fails if it
does so whichever day is meant.
"""

from collections.abc import Iterator
from datetime import date
from itertools import product

from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.schema import Check
from crfs.definitions.values import DayRange, lacks_day, possible_days
from crfs.entry.findings import Finding, Severity
from crfs.expressions import parse, truth
from crfs.expressions.moments import site_date


def certain_failures(sheet: Sheet) -> Iterator[Finding]:
    """Yield a finding for each check that fails whichever days its partial dates stand for."""
    if not any(field.partial for field in sheet.form.fields):
        return
    for cell in sheet.cells():
        for check in sheet.form.checks_of(cell.field):
            if sheet.is_shown(cell) and _fails_on_every_day(sheet, cell, check):
                references = sorted(parse(check.holds).references, key=str)
                partial_dates = [sheet.text(partial) for partial in _partial_cells(sheet, cell, check)]
                values_read = [str(sheet.read(reference, cell)) for reference in references]
                severity = Severity.BLOCKING if check.blocking else Severity.QUERY
                yield Finding(
                    cell.key, check.name, check.message, " ".join(partial_dates + values_read), severity
                )


def _fails_on_every_day(sheet: Sheet, cell: Cell, check: Check) -> bool:
    periods = _periods_read(sheet, cell, check)
    # A check that fails or holds whatever these dates are has been dealt with already.
    if not periods or truth(sheet.evaluate(check.holds, cell)) is not None:
        return False
    # A comparison can change its answer only at the ends of a period or at another date in the check.
    turning_days: set[date] = set()
    for period in periods.values():
        turning_days.update((period.first, period.last))
    for reference in parse(check.holds).references:
        value = sheet.read(reference, cell)
        if isinstance(value, date):
            turning_days.add(site_date(value, sheet.casebook.zone))
    days_to_try = []
    for period in periods.values():
        days_to_try.append([day.isoformat() for day in turning_days if period.first <= day <= period.last])
    # Try every combination of one day from each period.
    for days in product(*days_to_try):
        values = sheet.values | dict(zip(periods, days, strict=True))
        supposed = Sheet(sheet.casebook, sheet.visit, sheet.form, values, sheet.record)
        if truth(supposed.evaluate(check.holds, cell)) is not False:
            return False
    return True


def _periods_read(sheet: Sheet, cell: Cell, check: Check) -> dict[str, DayRange]:
    """The months and years that the check reads, by the key of their cell."""
    periods = {}
    for partial in _partial_cells(sheet, cell, check):
        stored = sheet.values.get(partial.key)
        days = possible_days(partial.field, stored, sheet.casebook.zone)
        if days and lacks_day(partial.field, stored):
            periods[partial.key] = days
    return periods


def _partial_cells(sheet: Sheet, cell: Cell, check: Check) -> Iterator[Cell]:
    """The cells of partial fields that the check reads, on this form or in this row."""
    for name in sorted({reference.field for reference in parse(check.holds).references}):
        field = sheet.form.by_name.get(name)
        if field and field.partial and field.group in (None, cell.field.group):
            yield Cell(field, cell.row if field.group else None)
