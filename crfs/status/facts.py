"""What one record tells of its subject."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime
from typing import TYPE_CHECKING

from crfs.expressions import Reference, truth
from crfs.expressions.moments import site_date
from crfs.status.definition import Source
from crfs.status.parts import Fact, Kind, Origin

# A casebook asks for its status, so this module is loaded first.
if TYPE_CHECKING:
    from crfs.casebooks.casebook import Sheet

# Too grave to wait for a draft to be submitted.
GRAVE_NEWS = {
    Kind.DIED: "the subject died",
    Kind.WITHDREW: "consent was withdrawn",
    Kind.STOPPED: "treatment has to stop",
    Kind.HELD: "sessions are held",
    Kind.TRANSFERRED: "the subject was transferred",
    Kind.DISCHARGED: "the subject was discharged",
}


def origin_of(sheet: "Sheet") -> Origin:
    """A record that is not saved yet has the instance 0."""
    record = sheet.record
    return Origin(sheet.visit, sheet.form.name, record.instance if record and record.pk else 0)


def facts_on(sheet: "Sheet", recorded_at: datetime) -> Iterator[Fact]:
    casebook = sheet.casebook
    for kind, source in casebook.catalog.status_rules.sources.get(sheet.form.name, ()):
        # An earlier version of the form may lack some of the fields.
        present = [name for name in source.fields if name in sheet.form.by_name]
        exact = _day_in(sheet, source.date) if source.date in present else None
        holds = truth(sheet.evaluate(source.when)) if source.when else exact is not None
        if not (holds and present):
            continue
        yield Fact(
            kind=kind,
            on=exact or _estimate(sheet, source) or site_date(recorded_at, casebook.zone),
            is_exact=exact is not None,
            origin=origin_of(sheet),
            field=present[0],
            recorded_at=recorded_at,
            why=source.why,
        )


def holds_on_draft(sheet: "Sheet", recorded_at: datetime) -> Iterator[Fact]:
    """A draft may be wrong, so it ends nothing. It does hold treatment, until somebody has settled it."""
    for fact in facts_on(sheet, recorded_at):
        if fact.kind in GRAVE_NEWS:
            why = f"A draft of the form “{sheet.form.title}” says that {GRAVE_NEWS[fact.kind]}"
            yield replace(fact, kind=Kind.HELD, why=why)


def _estimate(sheet: "Sheet", source: Source) -> date | None:
    days = (_day_in(sheet, name) for name in source.about)
    return next(filter(None, days), None)


def _day_in(sheet: "Sheet", name: str) -> date | None:
    value = sheet.read(Reference(name))
    return site_date(value, sheet.casebook.zone) if isinstance(value, date) else None
