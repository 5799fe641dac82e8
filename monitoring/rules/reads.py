"""Compares a subject's central read with the site's."""

from collections.abc import Iterator
from dataclasses import dataclass

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.expressions.operators import compare
from monitoring.rules.schema import Comparison


@dataclass(frozen=True)
class Reading:
    """One finding of a read: a cell, and the sheet that holds it."""

    sheet: Sheet
    cell: Cell

    @property
    def text(self) -> str:
        return self.sheet.text(self.cell)

    @property
    def stored(self) -> object:
        return self.sheet.values.get(self.cell.key)


@dataclass(frozen=True)
class Disagreement:
    at_site: Reading
    central: Reading


def disagreements_of(casebook: Casebook, comparisons: list[Comparison]) -> Iterator[Disagreement]:
    """Yield the findings on which the two reads differ.

    One that either side left blank, or could not judge, is no disagreement.
    """
    for comparison in comparisons:
        central = reading_of(casebook, comparison.central_field)
        at_site = reading_of(casebook, comparison.site_field)
        if at_site is None and comparison.screening_field:
            at_site = reading_of(casebook, comparison.screening_field)
        if at_site and central and _differ(at_site, central):
            yield Disagreement(at_site, central)


def reading_of(casebook: Casebook, name: str) -> Reading | None:
    """Return the first value of this field in the casebook, or None if it has none."""
    for sheet in casebook.sheets_with(name):
        if sheet.value(name) is not None:
            return Reading(sheet, Cell(sheet.form.by_name[name]))
    return None


def _differ(first: Reading, second: Reading) -> bool:
    if isinstance(first.stored, list) and isinstance(second.stored, list):
        return set(first.stored) != set(second.stored)
    first_value = first.sheet.value(first.cell.key)
    second_value = second.sheet.value(second.cell.key)
    return compare(first_value, "<>", second_value, first.sheet.casebook.zone) is True
