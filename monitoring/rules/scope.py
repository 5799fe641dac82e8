"""What a check can read beyond fields: the arm, the data frozen at randomization, end dates and searches."""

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
END_DATES = ("died_on", "withdrew_on")
ARM_VALUES: dict[str, Callable[[int, Arm], float]] = {
    "arm_number": lambda number, arm: number,
    "arm_pressure": lambda number, arm: arm.pressure_ata or 0,
    "arm_dive_minutes": lambda number, arm: arm.dive_minutes,
    "arm_nbh_minutes": lambda number, arm: arm.nbh_minutes,
}


def cells_of(sheet: Sheet, name: str) -> Iterator[Cell]:
    """Yield each cell in which a field is shown. An older version of the form may lack the field."""
    field = sheet.form.by_name.get(name)
    if field is None:
        return
    rows = sheet.rows(sheet.form.groups_by_name[field.group]) if field.group else [None]
    for row in rows:
        cell = Cell(field, row)
        if sheet.is_shown(cell):
            yield cell


class ExtraValues:
    """One enrolled subject's values that no form holds."""

    def __init__(self, casebook: Casebook, searches: list[Search]) -> None:
        self.casebook = casebook
        self._searches = {search.name: search for search in searches}
        self._search_results: dict[str, bool | None] = {}

    def has(self, reference: Reference) -> bool:
        name = reference.field
        return reference.visit == FROZEN or name in ARM_VALUES or name in END_DATES or name in self._searches

    def value(self, reference: Reference) -> Value:
        casebook = self.casebook
        name = reference.field
        if reference.visit == FROZEN:
            return self._frozen.value(name, code=reference.code)
        if name in ARM_VALUES:
            number = casebook.subject.assignment.arm
            arm_value = ARM_VALUES[name](number, casebook.study.arm(number))
            return Decimal(str(arm_value))
        if name in END_DATES:
            return casebook.died_on if name == "died_on" else casebook.withdrew_on
        if name not in self._search_results:
            self._search_results[name] = self._search(self._searches[name])
        return self._search_results[name]

    @cached_property
    def _frozen(self) -> Sheet:
        """The screening form as it was at randomization."""
        casebook = self.casebook
        screening = casebook.study.screening
        facts = casebook.subject.assignment.facts
        versions = {
            form.version: form for form in casebook.catalog.versions.values() if form.name == screening.form
        }
        return Sheet(casebook, screening.visit, versions[facts["form_version"]], facts["values"])

    def _search(self, search: Search) -> bool | None:
        """Run a search. It gives None while a blank answer, or a form still to come, could make it true."""
        catalog = self.casebook.catalog
        sheets = self.casebook.sheets_with(search.field)
        answers = set()
        for sheet in sheets:
            for cell in cells_of(sheet, search.field):
                answers.add(truth(CellScope(self, sheet, cell).evaluate(search.where)))
        if True in answers:
            return True
        form = catalog.form_by_field[search.field]
        has_every_record = catalog.current(form).repeats or len(sheets) == len(catalog.visits_of(form))
        every_version_asks = all(search.field in sheet.form.by_name for sheet in sheets)
        if has_every_record and every_version_asks and None not in answers:
            return False
        return None


@dataclass(frozen=True)
class CellScope:
    """The scope of an expression that stands at one cell."""

    extras: ExtraValues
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
