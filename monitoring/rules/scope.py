"""What a check across forms can read beyond fields: the arm, the frozen facts, endings and searches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, tzinfo
from decimal import Decimal
from functools import cached_property

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.expressions import Reference, Value, parse, truth
from hobit.trial.study.schema import Arm
from monitoring.rules.schema import Search

# Written like a visit: [frozen][gcs].
FROZEN = "frozen"
ENDINGS = ("died_on", "withdrew_on")
ARM_VALUES: dict[str, Callable[[int, Arm], float]] = {
    "arm_number": lambda number, arm: number,
    "arm_pressure": lambda number, arm: arm.pressure_ata or 0,
    "arm_dive_minutes": lambda number, arm: arm.dive_minutes,
    "arm_nbh_minutes": lambda number, arm: arm.nbh_minutes,
}


def cells_of(sheet: Sheet, name: str) -> Iterator[Cell]:
    """Where a field shows on a sheet. An older version of the form may lack it."""
    if field := sheet.form.by_name.get(name):
        rows = sheet.rows(sheet.form.groups_by_name[field.group]) if field.group else [None]
        yield from filter(sheet.is_shown, (Cell(field, row) for row in rows))


class Extras:
    """One enrolled subject's values that no form holds."""

    def __init__(self, casebook: Casebook, searches: list[Search]) -> None:
        self.casebook = casebook
        self._searches = {search.name: search for search in searches}
        self._found: dict[str, bool | None] = {}

    def has(self, reference: Reference) -> bool:
        name = reference.field
        return reference.visit == FROZEN or name in ARM_VALUES or name in ENDINGS or name in self._searches

    def value(self, reference: Reference) -> Value:
        casebook, name = self.casebook, reference.field
        if reference.visit == FROZEN:
            return self._frozen.value(name, code=reference.code)
        if name in ARM_VALUES:
            number = casebook.subject.assignment.arm
            return Decimal(str(ARM_VALUES[name](number, casebook.study.arm(number))))
        if name in ENDINGS:
            return casebook.died_on if name == "died_on" else casebook.withdrew_on
        if name not in self._found:
            self._found[name] = self._search(self._searches[name])
        return self._found[name]

    @cached_property
    def _frozen(self) -> Sheet:
        casebook = self.casebook
        screening, facts = casebook.study.screening, casebook.subject.assignment.facts
        versions = {
            form.version: form for form in casebook.catalog.versions.values() if form.name == screening.form
        }
        return Sheet(casebook, screening.visit, versions[facts["form_version"]], facts["values"])

    def _search(self, search: Search) -> bool | None:
        """Unknown while an answer that is blank, or a form still to come, could make it true."""
        catalog, sheets = self.casebook.catalog, self.casebook.sheets_with(search.field)
        answers = {
            truth(Place(self, sheet, cell).evaluate(search.where))
            for sheet in sheets
            for cell in cells_of(sheet, search.field)
        }
        if True in answers:
            return True
        form = catalog.homes[search.field]
        is_complete = catalog.current(form).repeats or len(sheets) == len(catalog.visits_of(form))
        is_asked = all(search.field in sheet.form.by_name for sheet in sheets)
        return False if is_complete and is_asked and None not in answers else None


@dataclass(frozen=True)
class Place:
    """The scope of an expression that stands at one cell."""

    extras: Extras
    sheet: Sheet
    cell: Cell

    @property
    def now(self) -> datetime:
        return self.sheet.casebook.now

    @property
    def zone(self) -> tzinfo:
        return self.sheet.casebook.zone

    def value(self, reference: Reference, /) -> Value:
        if self.extras.has(reference):
            return self.extras.value(reference)
        return self.sheet.read(reference, self.cell)

    def evaluate(self, source: str) -> Value:
        return parse(source).evaluate(self)
