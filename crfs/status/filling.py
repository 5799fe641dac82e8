"""What a new record starts with, because the status knows it already."""

from datetime import date

from crfs.casebooks.casebook import Casebook
from crfs.definitions.schema import Form
from crfs.status.parts import Kind, Treatment


def known_answers(casebook: Casebook, form: Form) -> dict[str, str]:
    """By field, as typed. Where two facts would answer one question, the earlier does."""
    fills = casebook.catalog.status_rules.file.fill
    names = {name for fill in fills.values() for name in (*fill.dates, *fill.answers)}
    if casebook.subject.enrolled_at is None or names.isdisjoint(form.by_name):
        return {}
    days = _known_days(casebook)
    answers: dict[str, str] = {}
    for fact in sorted(fills.keys() & days.keys(), key=lambda fact: days[fact], reverse=True):
        answers |= dict.fromkeys(fills[fact].dates, days[fact].isoformat())
        answers |= fills[fact].answers
    return {name: answer for name, answer in answers.items() if name in form.by_name}


def _known_days(casebook: Casebook) -> dict[str, date]:
    status = casebook.status
    treatment = status.treatment.at(casebook.now)
    # An arm with no sessions has none to end, but its treatment period is cut short by the same things.
    stops = status.facts_of(Kind.DIED, Kind.WITHDREW, Kind.STOPPED, Kind.TRANSFERRED, Kind.DISCHARGED)
    stopped_on = min((stop.on for stop in stops), default=None)
    days = {
        "died": status.died_on,
        "withdrew": status.withdrew_on,
        "contact": status.last_contact.on,
        "stopped": treatment.on if treatment.state is Treatment.ENDED else stopped_on,
    }
    return {fact: day for fact, day in days.items() if day}
