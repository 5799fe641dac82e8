"""Finds the stored calculated values that a save changes, or that this release computes differently."""

from collections.abc import Iterator
from dataclasses import dataclass

from crfs.casebooks.calculated import decode, encode
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.values import Values, show_result
from crfs.models import Record


@dataclass(frozen=True)
class ScoreChange:
    """One calculated value before and after a change, as text for a page."""

    label: str
    old: str
    new: str


@dataclass(frozen=True)
class Rescoring:
    """A record, with the calculated values that it would have."""

    sheet: Sheet
    record: Record
    calculated: Values

    @property
    def changed_keys(self) -> set[str]:
        stored = self.record.calculated or {}
        keys = stored.keys() | self.calculated.keys()
        return {key for key in keys if stored.get(key) != self.calculated.get(key)}

    @property
    def changes(self) -> list[ScoreChange]:
        """The values that would change, in the order of the form."""
        changed_keys = self.changed_keys
        return [self._change_in(cell) for cell in self.sheet.cells() if cell.key in changed_keys]

    def _change_in(self, cell: Cell) -> ScoreChange:
        stored = self.record.calculated or {}
        old_value = decode(stored.get(cell.key))
        new_value = decode(self.calculated.get(cell.key))
        zone = self.sheet.casebook.zone
        old_text = show_result(cell.field, old_value, zone)
        new_text = show_result(cell.field, new_value, zone)
        if old_text == new_text:
            # They differ beyond the digits that the form shows.
            old_text = str(old_value)
            new_text = str(new_value)
        return ScoreChange(self.sheet.describe(cell), old_text, new_text)


def calculate_scores(sheet: Sheet) -> Values:
    """Return a sheet's calculated values, in the format of `Record.calculated`."""
    calculated = {}
    for cell in sheet.cells():
        if cell.field.calculation:
            value = encode(sheet.value(cell.field.name, cell.row))
            if value is not None:
                calculated[cell.key] = value
    return calculated


def rescorings_by(casebook: Casebook, changed: Record) -> list[Rescoring]:
    """Return the records whose calculated values change if `changed` is saved, itself included.

    The casebook must hold the records as they were before the change. Only the values that this change
    affects are replaced, so an unrelated correction never brings in another release's formula unnoticed.
    """
    catalog = casebook.catalog
    forms = catalog.calculated_from(changed.form)
    if not (forms and changed.is_submitted):
        return []
    casebook.expect(*forms)
    before = casebook.submitted(recalculating=True)
    after = casebook.submitted(recalculating=True, replacing=changed)
    records_before = {record.pk: record for record in _all_records(before, forms)}
    rescorings = []
    for record in _all_records(after, forms):
        sheet = after.sheet_of(record)
        calculated = calculate_scores(sheet)
        if record.calculated is not None and record.pk in records_before:
            calculated_before = calculate_scores(before.sheet_of(records_before[record.pk]))
            calculated = _apply_differences(record.calculated, calculated_before, calculated)
        if calculated != record.calculated:
            rescorings.append(Rescoring(sheet, record, calculated))
    return rescorings


def differing_scores(casebook: Casebook) -> list[Rescoring]:
    """Return the records whose stored calculated values differ from what this release computes."""
    forms = casebook.catalog.calculating_forms
    recalculated = casebook.expect(*forms).submitted(recalculating=True)
    rescorings = []
    for record in _all_records(recalculated, forms):
        if record.calculated is not None and not record.removed_at:
            sheet = recalculated.sheet_of(record)
            calculated = calculate_scores(sheet)
            if calculated != record.calculated:
                rescorings.append(Rescoring(sheet, record, calculated))
    return rescorings


def _all_records(casebook: Casebook, forms: tuple[str, ...]) -> Iterator[Record]:
    """Yield the records of these forms, with the removed ones, so that a restored one is up to date."""
    for form in forms:
        for visit in casebook.catalog.visits_of(form):
            yield from casebook.records(visit, form, with_removed=True)


def _apply_differences(stored: Values, before: Values, after: Values) -> Values:
    """Return `stored`, changed only where `after` differs from `before`."""
    merged = dict(stored)
    for key in before.keys() | after.keys():
        if key not in after:
            merged.pop(key, None)
        elif before.get(key) != after[key]:
            merged[key] = after[key]
    return merged
