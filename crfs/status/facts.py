"""Reads facts, such as a death or a discharge, from one record."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime
from typing import TYPE_CHECKING

from crfs.expressions import Reference, truth
from crfs.expressions.moments import site_date
from crfs.status.definition import Source
from crfs.status.parts import Fact, Kind, Origin

# The casebook module imports this one, so this import is only for type checking.
if TYPE_CHECKING:
    from crfs.casebooks.casebook import Sheet

# The facts that hold treatment even while their record is a draft, and the words for each.
URGENT_FACTS = {
    Kind.DIED: "the subject died",
    Kind.WITHDREW: "consent was withdrawn",
    Kind.STOPPED: "treatment has to stop",
    Kind.HELD: "sessions are held",
    Kind.TRANSFERRED: "the subject was transferred",
    Kind.DISCHARGED: "the subject was discharged",
}


def origin_of(sheet: "Sheet") -> Origin:
    """Identify a sheet's record. One that is not saved yet gets the instance number 0."""
    record = sheet.record
    instance = record.instance if record and record.pk else 0
    return Origin(sheet.visit, sheet.form.name, instance)


def facts_on(sheet: "Sheet", recorded_at: datetime) -> Iterator[Fact]:
    """Yield a fact for each of the study's sources that this sheet satisfies."""
    sources = sheet.casebook.catalog.status_rules.sources.get(sheet.form.name, ())
    for kind, source in sources:
        # An earlier version of the form may lack some of the fields.
        fields = [name for name in source.fields if name in sheet.form.by_name]
        if not fields:
            continue
        exact_day = _day_in(sheet, source.date) if source.date in fields else None
        if not _is_satisfied(sheet, source, exact_day):
            continue
        yield Fact(
            kind=kind,
            on=exact_day or _estimated_day(sheet, source, recorded_at),
            is_exact=exact_day is not None,
            origin=origin_of(sheet),
            field=fields[0],
            recorded_at=recorded_at,
            why=source.why,
        )


def treatment_holds_from_draft(sheet: "Sheet", recorded_at: datetime) -> Iterator[Fact]:
    """Yield a hold on treatment for each urgent fact on a draft.

    A draft may be wrong, so it ends nothing. The hold lasts until the draft is submitted or corrected.
    """
    for fact in facts_on(sheet, recorded_at):
        if fact.kind in URGENT_FACTS:
            why = f"A draft of the form “{sheet.form.title}” says that {URGENT_FACTS[fact.kind]}"
            yield replace(fact, kind=Kind.HELD, why=why)


def _is_satisfied(sheet: "Sheet", source: Source, exact_day: date | None) -> bool:
    if source.when:
        return truth(sheet.evaluate(source.when)) is True
    return exact_day is not None


def _estimated_day(sheet: "Sheet", source: Source, recorded_at: datetime) -> date:
    """Return the first of the source's `about` dates that is filled in, or else the day of recording."""
    for name in source.about:
        if day := _day_in(sheet, name):
            return day
    return site_date(recorded_at, sheet.casebook.zone)


def _day_in(sheet: "Sheet", name: str) -> date | None:
    value = sheet.read(Reference(name))
    if not isinstance(value, date):
        return None
    return site_date(value, sheet.casebook.zone)
