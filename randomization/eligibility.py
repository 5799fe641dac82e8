"""Eligibility, worked out from the facts on the screening form at a given moment."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.expressions import parse, truth
from hobit.trial.study.schema import Criterion


@dataclass(frozen=True)
class Verdict:
    criterion: Criterion
    met: bool | None
    # The labels of the blank fields that leave it undecided.
    needs: list[str]


@dataclass(frozen=True)
class Eligibility:
    verdicts: list[Verdict]
    treatment_deadline: datetime | None
    # What a pending patient waits for, in the words of the screening form.
    awaited: list[str] = field(default_factory=list)

    @property
    def is_eligible(self) -> bool:
        return all(verdict.met for verdict in self.verdicts)

    @property
    def failures(self) -> list[str]:
        return [verdict.criterion.failure for verdict in self.verdicts if verdict.met is False]

    @property
    def undecided(self) -> list[str]:
        return [verdict.criterion.label for verdict in self.verdicts if verdict.met is None]


def screening_sheet(casebook: Casebook) -> Sheet:
    """Blank for a subject whose screening was lost in a restore."""
    screening = casebook.study.screening
    for sheet in casebook.sheets(screening.visit, screening.form):
        return sheet
    return Sheet(casebook, screening.visit, casebook.catalog.current(screening.form), {})


def assess(sheet: Sheet) -> Eligibility:
    """As if the patient were randomized at the casebook's `now`, so with no time to wait for anything."""
    screening, verdicts = sheet.casebook.study.screening, []
    for criterion in screening.criteria:
        met = truth(sheet.evaluate(criterion.met_when))
        verdicts.append(
            Verdict(criterion, met, _blank_labels(sheet, criterion.met_when) if met is None else [])
        )
    deadline = sheet.evaluate(screening.treatment_deadline) if screening.treatment_deadline else None
    return Eligibility(verdicts, deadline if isinstance(deadline, datetime) else None)


def assess_screening(sheet: Sheet) -> Eligibility:
    """As `assess`, for a patient who can still wait.

    A criterion that reads an answer that is not final, such as "no representative reached", stays
    unsettled until a time limit has passed. From then on it counts as not met.
    """
    eligibility = assess(sheet)
    awaited = _awaited_by_field(sheet)
    is_too_late = any(_is_passed_time_limit(sheet, verdict) for verdict in eligibility.verdicts)
    verdicts = []
    for verdict in eligibility.verdicts:
        is_waiting = not verdict.met and awaited.keys() & _fields_in(verdict.criterion.met_when)
        if is_waiting:
            verdicts.append(Verdict(verdict.criterion, False if is_too_late else None, needs=[]))
        else:
            verdicts.append(verdict)
    return replace(eligibility, verdicts=verdicts, awaited=list(awaited.values()))


def _awaited_by_field(sheet: Sheet) -> dict[str, str]:
    awaited = {}
    for question in sheet.form.fields:
        if question.awaits and (answer := sheet.value(question.name)) in question.awaits:
            awaited[question.name] = question.awaits[str(answer)]
    return awaited


def _is_passed_time_limit(sheet: Sheet, verdict: Verdict) -> bool:
    source = verdict.criterion.met_when
    if verdict.met is not False or not parse(source).uses_clock:
        return False
    # A criterion on consent reads the clock too, but is what the patient waits for, not the limit.
    can_wait = {question.name for question in sheet.form.fields if question.awaits}
    return not can_wait & _fields_in(source)


def _fields_in(source: str) -> set[str]:
    return {reference.field for reference in parse(source).references}


def number_of(sheet: Sheet, name: str) -> float | None:
    value = sheet.value(name)
    return float(value) if isinstance(value, Decimal) else None


def _blank_labels(sheet: Sheet, source: str) -> list[str]:
    names = _fields_in(source)
    return [
        cell.field.label
        for cell in sheet.cells()
        if cell.field.name in names and sheet.is_shown(cell) and sheet.value(cell.field.name) is None
    ]
