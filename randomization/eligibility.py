"""Works out eligibility from the screening data, at a given moment."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.expressions import parse, truth
from hobit.trial.study.schema import Criterion


@dataclass(frozen=True)
class Verdict:
    """Whether one criterion is met. `met` is None while that is undetermined."""

    criterion: Criterion
    met: bool | None
    # The labels of the blank fields that leave it undetermined.
    needs: list[str]


@dataclass(frozen=True)
class Eligibility:
    """The verdict on every criterion for one patient."""

    verdicts: list[Verdict]
    treatment_deadline: datetime | None
    # What a pending patient waits for, in the words of the screening form.
    awaited: list[str] = field(default_factory=list)

    @property
    def is_eligible(self) -> bool:
        return all(verdict.met for verdict in self.verdicts)

    @property
    def failures(self) -> list[str]:
        """The failure message of each criterion that is not met."""
        return [verdict.criterion.failure for verdict in self.verdicts if verdict.met is False]

    @property
    def undecided(self) -> list[str]:
        """The label of each criterion that is still undetermined."""
        return [verdict.criterion.label for verdict in self.verdicts if verdict.met is None]


def screening_sheet(casebook: Casebook) -> Sheet:
    """Return the subject's screening form, or a blank one if it was lost in a restore."""
    screening = casebook.study.screening
    for sheet in casebook.sheets(screening.visit, screening.form):
        return sheet
    return Sheet(casebook, screening.visit, casebook.catalog.current(screening.form), {})


def assess(sheet: Sheet) -> Eligibility:
    """Return the patient's eligibility if they were randomized at the casebook's `now`."""
    screening = sheet.casebook.study.screening
    verdicts = []
    for criterion in screening.criteria:
        met = truth(sheet.evaluate(criterion.met_when))
        needs = _labels_of_blank_fields(sheet, criterion.met_when) if met is None else []
        verdicts.append(Verdict(criterion, met, needs))
    return Eligibility(verdicts, _treatment_deadline(sheet))


def assess_screening(sheet: Sheet) -> Eligibility:
    """Return the eligibility of a patient who is still being screened, and so can wait for an answer.

    A criterion that reads an answer that is not final, such as "no representative reached", stays
    undetermined until a time limit has passed. From then on it counts as not met.
    """
    eligibility = assess(sheet)
    awaited = _awaited_by_field(sheet)
    is_too_late = any(_is_expired_time_limit(sheet, verdict) for verdict in eligibility.verdicts)
    verdicts = []
    for verdict in eligibility.verdicts:
        if verdict.met or awaited.keys().isdisjoint(_fields_in(verdict.criterion.met_when)):
            verdicts.append(verdict)
        elif is_too_late:
            verdicts.append(Verdict(verdict.criterion, met=False, needs=[]))
        else:
            verdicts.append(Verdict(verdict.criterion, met=None, needs=[]))
    return replace(eligibility, verdicts=verdicts, awaited=list(awaited.values()))


def number_of(sheet: Sheet, name: str) -> float | None:
    """Return a field's value as a float, or None if it is blank or is not a number."""
    value = sheet.value(name)
    return float(value) if isinstance(value, Decimal) else None


def _treatment_deadline(sheet: Sheet) -> datetime | None:
    expression = sheet.casebook.study.screening.treatment_deadline
    if not expression:
        return None
    deadline = sheet.evaluate(expression)
    return deadline if isinstance(deadline, datetime) else None


def _awaited_by_field(sheet: Sheet) -> dict[str, str]:
    """Return what the patient is waiting for, by the name of each field whose answer is not final."""
    awaited = {}
    for question in sheet.form.fields:
        if not question.awaits:
            continue
        answer = sheet.value(question.name)
        if answer in question.awaits:
            awaited[question.name] = question.awaits[str(answer)]
    return awaited


def _is_expired_time_limit(sheet: Sheet, verdict: Verdict) -> bool:
    expression = verdict.criterion.met_when
    if verdict.met is not False or not parse(expression).uses_clock:
        return False
    # A criterion on consent reads the clock too, but is what the patient waits for, not the limit.
    awaitable_fields = {question.name for question in sheet.form.fields if question.awaits}
    return awaitable_fields.isdisjoint(_fields_in(expression))


def _fields_in(expression: str) -> set[str]:
    return {reference.field for reference in parse(expression).references}


def _labels_of_blank_fields(sheet: Sheet, expression: str) -> list[str]:
    """Return the label of each field that the expression reads and that is shown but not filled in."""
    names = _fields_in(expression)
    labels = []
    for cell in sheet.cells():
        name = cell.field.name
        if name in names and sheet.is_shown(cell) and sheet.value(name) is None:
            labels.append(cell.field.label)
    return labels
