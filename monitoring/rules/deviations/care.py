"""Care that every subject is to have, whatever their arm, and that one did not get."""

from collections.abc import Iterator
from datetime import date, timedelta

from crfs.casebooks.casebook import Casebook
from crfs.expressions import truth
from crfs.expressions.values import as_whole_number
from monitoring.rules.deviations.detected import DetectedDeviation
from monitoring.rules.deviations.reported import details_of
from monitoring.rules.schema import Care, Monitoring
from monitoring.rules.scope import CellScope, ExtraValues, cells_of


def care_deviations(casebook: Casebook, monitoring: Monitoring) -> Iterator[DetectedDeviation]:
    extras = ExtraValues(casebook, monitoring.searches)
    for care in monitoring.deviations.care:
        for sheet in casebook.sheets_with(care.field):
            cell = next(cells_of(sheet, care.field), None)
            record = sheet.record
            if cell is None or record is None:
                continue
            missed_on = _missed_on(CellScope(extras, sheet, cell), care)
            if missed_on is None or had_left_by(missed_on, casebook):
                continue
            details = details_of(sheet, care.detail_fields)
            yield DetectedDeviation(
                key=f"care/{care.kind}/{record.visit}/{record.instance}",
                kind=care.kind,
                label=care.label,
                description=" ".join([care.description, *details]),
                occurred_on=missed_on,
                # The study's check refuses a rule that reads the arm, or a form that reveals it.
                reveals_arm=False,
                is_reported=False,
                visit=record.visit,
                form=record.form,
                instance=record.instance,
            )


def _missed_on(scope: CellScope, care: Care) -> date | None:
    """Return the day on which the care was lacking, or None until that day is over and the data says so."""
    casebook = scope.sheet.casebook
    day_zero = casebook.subject.day_zero
    if day_zero is None or not truth(scope.evaluate(care.missed_when)):
        return None
    day = as_whole_number(scope.evaluate(str(care.day)))
    if day is None or not 0 <= day < (casebook.today - day_zero).days:
        return None
    return day_zero + timedelta(day)


def had_left_by(day: date, casebook: Casebook) -> bool:
    """Whether the subject had died, withdrawn or left by then.

    These have no time of day, so their own date gets the benefit of the doubt.
    """
    status = casebook.status
    return any(left_on <= day for left_on in (status.ended_on, status.left_on) if left_on)
