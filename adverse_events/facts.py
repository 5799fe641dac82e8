"""What the chain reads from the site's form, and what it passes on to blinded readers."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from adverse_events.definition import current_safety
from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.values import Days, possible_days
from hobit.trial.times import show_duration

RELATED = ("possible", "probable", "definite")
FINAL_OUTCOMES = ("resolved", "sequelae", "fatal")
# A change to one of these reopens review: the blinded reviewers were shown them.
QUOTED = {"ae_seriousness": "seriousness", "ae_grade": "grade", "ae_outcome": "outcome"}
REVIEWED = {"ae_term": "term", "ae_onset_at": "onset", **QUOTED}
# These reopen it once there is a ruling, with which they may no longer agree.
OPINIONS = {"ae_relation": "relation", "ae_expected": "expectedness"}


@dataclass(frozen=True)
class Ruling:
    serious: bool
    unexpected: bool
    related: bool

    @property
    def is_expedited(self) -> bool:
        return self.serious and self.unexpected and self.related

    def __str__(self) -> str:
        return ", ".join(
            (
                "Serious" if self.serious else "Not serious",
                "unexpected" if self.unexpected else "expected",
                "possibly related" if self.related else "not related",
            )
        )


def watched_in(sheet: Sheet) -> dict[str, Any]:
    return {name: sheet.values.get(name) for name in (*REVIEWED, *OPINIONS, "ae_narrative")}


def is_serious(sheet: Sheet) -> bool:
    """A submitted report that cannot say is treated as serious."""
    answer = sheet.value("ae_serious")
    return bool(sheet.record and sheet.record.is_submitted) if answer is None else bool(answer)


def is_fatal(sheet: Sheet) -> bool:
    """Any one of the three answers is enough, even while the others contradict it."""
    return (
        bool(sheet.value("ae_seriousness", code="death"))
        or sheet.value("ae_outcome") == "fatal"
        or sheet.value("ae_grade") == "5"
    )


def as_stored(sheet: Sheet) -> Sheet | None:
    """The record before the changes that are typed on this sheet. None for a new one."""
    record = sheet.record
    if record is None or record.pk is None:
        return None
    return Sheet(sheet.casebook, sheet.visit, sheet.form, record.values, record)


def days_of(sheet: Sheet, name: str) -> Days | None:
    """The days that a date on the form can stand for. None if nothing is known of it."""
    field = sheet.form.by_name[name]
    if not sheet.is_shown(Cell(field)):
        return None
    return possible_days(field, sheet.values.get(name), sheet.casebook.zone)


def onset_day(sheet: Sheet) -> int | None:
    """Days since the day of randomization. None unless the onset is known at least to the day."""
    onset = days_of(sheet, "ae_onset_at")
    day_zero = sheet.casebook.subject.day_zero
    if onset is None or day_zero is None or onset.first != onset.last:
        return None
    return (onset.first - day_zero).days


def aware_at(sheet: Sheet, became_serious_at: datetime | None) -> list[datetime]:
    """The times that the site's clock can run from, the best first.

    The first awareness does not count for an event that was reported as not serious and then changed.
    """
    found = [sheet.value("ae_serious_aware_at"), became_serious_at or sheet.value("ae_aware_at")]
    return [moment for moment in found if isinstance(moment, datetime)]


def site_disagrees(sheet: Sheet, ruling: Ruling) -> bool:
    """An opinion that the site has not given is no disagreement."""
    relation, expected = (sheet.values.get(name) for name in OPINIONS)
    return (
        is_serious(sheet) != ruling.serious
        or (isinstance(relation, str) and (relation in RELATED) != ruling.related)
        or (isinstance(expected, str) and (expected == "0") != ruling.unexpected)
    )


def answer_of(sheet: Sheet, name: str) -> tuple[str, str]:
    field = sheet.form.by_name[name]
    return field.label, sheet.text(Cell(field)) or "Not given"


def briefing_of(sheet: Sheet, term: str, narrative: str) -> dict[str, Any]:
    """The whole of what a safety monitor is shown. Blinded pages read this, and never the form."""
    casebook = sheet.casebook
    baseline = [
        answer_of(each, name)
        for name in current_safety().baseline_fields
        for each in casebook.sheets_with(name)
    ]
    event = [(label.capitalize(), answer_of(sheet, name)[1]) for name, label in QUOTED.items()]
    return {
        "subject": [*baseline, ("Time from randomization to onset", _time_to_onset(sheet))],
        "term": term,
        "event": event,
        "narrative": narrative,
    }


def _time_to_onset(sheet: Sheet) -> str:
    """As exact as the onset is known, and with no date, which could identify the subject."""
    subject = sheet.casebook.subject
    onset = sheet.value("ae_onset_at")
    if isinstance(onset, datetime) and (randomized := subject.enrolled_at):
        return show_duration(onset - randomized) + " before" * (randomized - onset >= timedelta(minutes=1))
    days = days_of(sheet, "ae_onset_at")
    if days is None or subject.day_zero is None:
        return answer_of(sheet, "ae_onset_at")[1]
    fewest = (days.first - subject.day_zero).days
    most = (days.last - subject.day_zero).days
    if most < 0:
        return "Before randomization"
    if fewest < most:
        return f"Between {max(fewest, 0)} and {most} days (the day is not known)"
    whole_days = {0: "The same day", 1: "The next day"}.get(most, f"{most} days")
    return f"{whole_days} (the time is not known)"
