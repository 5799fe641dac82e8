"""Prefills a new record with what the status already knows, such as the date of death."""

from datetime import date

from crfs.casebooks.casebook import Casebook
from crfs.definitions.schema import Form
from crfs.status.parts import Kind, Treatment


def known_answers(casebook: Casebook, form: Form) -> dict[str, str]:
    """Return the answers to prefill on a form, by field name, as a user would type them."""
    fills = casebook.catalog.status_rules.file.fill
    fillable_fields: set[str] = set()
    for fill in fills.values():
        fillable_fields.update(fill.dates, fill.answers)
    if casebook.subject.enrolled_at is None or fillable_fields.isdisjoint(form.by_name):
        return {}

    days = _known_days(casebook)
    known_facts = fills.keys() & days.keys()
    answers: dict[str, str] = {}
    # The latest fact comes first, so that an earlier one overwrites it if both answer one question.
    for fact in sorted(known_facts, key=lambda fact: days[fact], reverse=True):
        for name in fills[fact].dates:
            answers[name] = days[fact].isoformat()
        answers.update(fills[fact].answers)
    return {name: answer for name, answer in answers.items() if name in form.by_name}


def _known_days(casebook: Casebook) -> dict[str, date]:
    """Return the day of each fact that is known, by its key under `[fill]` in the status file."""
    status = casebook.status
    days = {
        "died": status.died_on,
        "withdrew": status.withdrew_on,
        "contact": status.last_contact.on,
        "stopped": _treatment_stopped_on(casebook),
    }
    return {fact: day for fact, day in days.items() if day}


def _treatment_stopped_on(casebook: Casebook) -> date | None:
    status = casebook.status
    treatment = status.treatment.at(casebook.now)
    if treatment.state is Treatment.ENDED:
        return treatment.on
    # An arm with no sessions has none to end, but its treatment period is cut short by the same things.
    stops = status.facts_of(Kind.DIED, Kind.WITHDREW, Kind.STOPPED, Kind.TRANSFERRED, Kind.DISCHARGED)
    return min((stop.on for stop in stops), default=None)
