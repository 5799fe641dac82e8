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
from monitoring.rules.scope import CellScope, ExtraValues, cells_of


def failures_of(casebook: Casebook) -> Iterator[Failure]:
    """Yield each cell at which one of the study's checks across forms fails."""
    monitoring = current_monitoring()
    extras = ExtraValues(casebook, monitoring.searches)
    for check in monitoring.checks:
        for sheet in casebook.sheets_with(check.field):
            if sheet.record is None or (check.visits and sheet.visit not in check.visits):
                continue
            for cell in cells_of(sheet, check.field):
                scope = CellScope(extras, sheet, cell)
                if _fails(scope, check):
                    yield Failure(
                        check=check.name,
                        visit=sheet.visit,
                        form=sheet.form.name,
                        instance=sheet.record.instance,
                        key=cell.key,
                        message=check.message,
                        evidence=_evidence(scope, check.expression),
                    )


def _fails(scope: CellScope, check: CrossCheck) -> bool:
    if check.holds:
        return truth(scope.evaluate(check.holds)) is False
    # To an expression, "Unknown" is blank too. Here it is an answer.
    is_answered = scope.cell.key in scope.sheet.values
    return not is_answered and truth(scope.evaluate(check.required_if)) is True


def _evidence(scope: CellScope, source: str) -> str:
    """Return a hash of the values that failed."""
    references = sorted(parse(source).references, key=str)
    values = [_canonical(scope.value(reference)) for reference in references]
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


def _canonical(value: Value) -> str:
    """Write equal values alike, in whatever zone or with however many zeros they were typed."""
    match value:
        case tuple():
            return repr([_canonical(item) for item in value])
        case datetime():
            return value.astimezone(UTC).isoformat()
        case Decimal():
            return str(value.normalize())
    return str(value)
