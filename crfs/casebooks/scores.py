"""Which stored calculated values a save changes, and which differ from what this release works out."""

from collections.abc import Iterator
from dataclasses import dataclass

from crfs.casebooks.calculated import decode, encode
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.definitions.values import Values, show_result
from crfs.models import Record


@dataclass(frozen=True)
class ScoreChange:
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
        stored = self.record.calculated or {}
        zone = self.sheet.casebook.zone
        changed = self.changed_keys
        found = []
        for cell in self.sheet.cells():
            if cell.key in changed:
                old_value = decode(stored.get(cell.key))
                new_value = decode(self.calculated.get(cell.key))
                old = show_result(cell.field, old_value, zone)
                new = show_result(cell.field, new_value, zone)
                if old == new:
                    # They differ beyond the digits that the form shows.
                    old, new = str(old_value), str(new_value)
                found.append(ScoreChange(self.sheet.describe(cell), old, new))
        return found


def work_out(sheet: Sheet) -> Values:
    """The sheet's calculated values, as they are stored."""
    calculated = {}
    for cell in sheet.cells():
        if cell.field.calculation:
            value = encode(sheet.value(cell.field.name, cell.row))
            if value is not None:
                calculated[cell.key] = value
    return calculated


def rescorings_by(casebook: Casebook, changed: Record) -> list[Rescoring]:
    """What saving `changed` does to its own calculated values, and to those of the records that read it.

    The casebook holds the records as they were. Only a value that this very change moves is touched, so
    an unrelated correction never lets another release's arithmetic in unseen.
    """
    catalog = casebook.catalog
    forms = catalog.calculated_from(changed.form)
    if not (forms and changed.is_submitted):
        return []
    casebook.expect(*forms)
    before = casebook.submitted(recalculating=True)
    after = casebook.submitted(recalculating=True, replacing=changed)
    earlier = {record.pk: record for record in _submitted_records(before, forms)}
    found = []
    for record in _submitted_records(after, forms):
        sheet = after.sheet_of(record)
        calculated = work_out(sheet)
        if record.calculated is not None and record.pk in earlier:
            unmoved = work_out(before.sheet_of(earlier[record.pk]))
            calculated = _with_what_moved(record.calculated, unmoved, calculated)
        if calculated != record.calculated:
            found.append(Rescoring(sheet, record, calculated))
    return found


def differing_scores(casebook: Casebook) -> list[Rescoring]:
    """The records whose stored values are not what their inputs give under this release."""
    afresh = casebook.expect(*casebook.catalog.calculating_forms).submitted(recalculating=True)
    found = []
    for record in _submitted_records(afresh, casebook.catalog.calculating_forms):
        if record.calculated is not None and not record.removed_at:
            sheet = afresh.sheet_of(record)
            calculated = work_out(sheet)
            if calculated != record.calculated:
                found.append(Rescoring(sheet, record, calculated))
    return found


def _submitted_records(casebook: Casebook, forms: tuple[str, ...]) -> Iterator[Record]:
    """Removed ones too, so that one that is restored is up to date."""
    for form in forms:
        for visit in casebook.catalog.visits_of(form):
            yield from casebook.records(visit, form, with_removed=True)


def _with_what_moved(stored: Values, before: Values, after: Values) -> Values:
    merged = dict(stored)
    for key in before.keys() | after.keys():
        if key not in after:
            merged.pop(key, None)
        elif before.get(key) != after[key]:
            merged[key] = after[key]
    return merged
