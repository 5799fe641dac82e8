"""Runs the checks across forms over one subject's casebook."""

import hashlib
from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal

from crfs.actions.check_dcrs import Failure
from crfs.casebooks.casebook import Casebook
from crfs.expressions import Value, parse, truth
from monitoring.rules.definition import current_monitoring
from monitoring.rules.schema import CrossCheck
from monitoring.rules.scope import Extras, Place, cells_of


def failures_of(casebook: Casebook) -> Iterator[Failure]:
    monitoring = current_monitoring()
    extras = Extras(casebook, monitoring.searches)
    for check in monitoring.checks:
        for sheet in casebook.sheets_with(check.field):
            if sheet.record is None or (check.visits and sheet.visit not in check.visits):
                continue
            for cell in cells_of(sheet, check.field):
                place = Place(extras, sheet, cell)
                if _fails(place, check):
                    where = sheet.visit, sheet.form.name, sheet.record.instance, cell.key
                    yield Failure(check.name, *where, check.message, _evidence(place, check.expression))


def _fails(place: Place, check: CrossCheck) -> bool:
    if check.holds:
        return truth(place.evaluate(check.holds)) is False
    # To an expression, "Unknown" is blank too. Here it is an answer.
    is_answered = place.cell.key in place.sheet.values
    return not is_answered and truth(place.evaluate(check.required_if)) is True


def _evidence(place: Place, source: str) -> str:
    """A hash of the values that failed."""
    values = [_canonical(place.value(each)) for each in sorted(parse(source).references, key=str)]
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


def _canonical(value: Value) -> str:
    """Equal values read alike, in whatever zone or with however many zeros they were typed."""
    match value:
        case tuple():
            return repr([_canonical(each) for each in value])
        case datetime():
            return value.astimezone(UTC).isoformat()
        case Decimal():
            return str(value.normalize())
    return str(value)
