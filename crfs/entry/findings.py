"""Checks that failed on well-formed values. Each is corrected, left for later, or confirmed."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto

from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.values import show_bounds
from crfs.entry.parsing import unit_of, within
from crfs.expressions import parse, truth
from crfs.status.conflicts import conflicts_as_typed
from crfs.status.deciding import first_of, latest_possible_day
from crfs.status.facts import facts_on
from crfs.status.parts import Kind
from hobit.trial.times import show_date


class Severity(Enum):
    """What a failed check does to a save."""

    # The value cannot be stored.
    BLOCKING = auto()
    # Before a submission it is corrected, confirmed, or left for later.
    QUERY = auto()
    # It stays open on the record until it is corrected or confirmed, but never holds up a save.
    REMINDER = auto()
    # It is only shown beside the field. Whatever it warns of is followed up elsewhere.
    NOTICE = auto()


@dataclass(frozen=True)
class Finding:
    """One check that failed at the cell that `key` names."""

    key: str
    check: str
    message: str
    # The values that failed. A comment given for them does not carry over to others.
    evidence: str
    severity: Severity = Severity.QUERY

    @property
    def name(self) -> str:
        """The key under which a record stores this finding. It changes with the values that failed."""
        evidence_hash = hashlib.sha256(self.evidence.encode()).hexdigest()[:8]
        return f"{self.key}/{self.check}/{evidence_hash}"


Rule = Callable[[Sheet], Iterable[Finding]]
_rules: list[Rule] = []


def add_rule(rule: Rule) -> None:
    """Register a check that lives in a higher package, such as one that depends on the arm."""
    _rules.append(rule)


def findings_of(sheet: Sheet) -> Iterator[Finding]:
    """Run every check on a sheet: its ranges and checks, the status's, and the registered rules."""
    for cell in sheet.cells():
        has_checks = cell.field.range or sheet.form.checks_of(cell.field)
        if has_checks and sheet.is_shown(cell):
            yield from _cell_findings(sheet, cell)
    yield from _after_death(sheet)
    yield from _conflicts(sheet)
    for rule in _rules:
        yield from rule(sheet)


def _conflicts(sheet: Sheet) -> Iterator[Finding]:
    """Warn where this form contradicts another about the subject's status.

    The save still goes ahead. A DCR follows, and closes itself whichever form is corrected.
    """
    for key, message in conflicts_as_typed(sheet):
        advice = "Correct whichever is wrong. If you save this as it is, a DCR is raised."
        yield Finding(key, "conflict", f"{message} {advice}", "", Severity.NOTICE)


def _after_death(sheet: Sheet) -> Iterator[Finding]:
    """Query a form of a visit that opens after the subject's death."""
    casebook = sheet.casebook
    visit = casebook.study.visit(sheet.visit)
    window = casebook.window(visit)
    if visit is None or visit.closing or window is None:
        return
    death = first_of(casebook.status.facts, Kind.DIED)
    if death is None or latest_possible_day(death, casebook) >= window.opens:
        return
    reports_the_death = any(fact.kind is Kind.DIED for fact in facts_on(sheet, casebook.now))
    first_answered = next((cell for cell in sheet.cells() if cell.key in sheet.values), None)
    if reports_the_death or first_answered is None:
        return
    when = (
        f"on {show_date(death.on)}"
        if death.is_exact
        else f"by {show_date(latest_possible_day(death, casebook))}"
    )
    message = f"The subject died {when}, before this visit. Is it the right subject?"
    yield Finding(first_answered.key, "after_death", message, str(death.on))


def _cell_findings(sheet: Sheet, cell: Cell) -> Iterator[Finding]:
    field = cell.field
    stored = sheet.values.get(cell.key)
    if field.range and not within(field, stored, field.range):
        message = f"Outside the expected range, {show_bounds(field, field.range, unit_of(field, stored))}."
        yield Finding(cell.key, "range", message, sheet.text(cell))
    for check in sheet.form.checks_of(field):
        # A check whose result is unknown, because an input is blank, does not fail.
        if truth(sheet.evaluate(check.holds, cell)) is False:
            references = sorted(parse(check.holds).references, key=str)
            evidence = " ".join(str(sheet.read(reference, cell)) for reference in references)
            severity = Severity.BLOCKING if check.blocking else Severity.QUERY
            yield Finding(cell.key, check.name, check.message, evidence, severity)
