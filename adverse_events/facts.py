"""What the chain reads from the site's form, and what it passes on to blinded readers."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from adverse_events.definition import current_safety
from crfs.sheet import Cell, Sheet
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


def aware_at(sheet: Sheet) -> list[datetime]:
    """When the site learned that the event was serious, and when it learned of the event."""
    found = (sheet.value(name) for name in ("ae_serious_aware_at", "ae_aware_at"))
    return [each for each in found if isinstance(each, datetime)]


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
    casebook, onset = sheet.casebook, sheet.value("ae_onset_at")
    baseline = [
        answer_of(each, name)
        for name in current_safety().baseline_fields
        for each in casebook.sheets_with(name)
    ]
    since = "Not given"
    if isinstance(onset, datetime) and (randomized := casebook.subject.enrolled_at):
        since = show_duration(onset - randomized) + " before" * (randomized - onset >= timedelta(minutes=1))
    event = [(label.capitalize(), answer_of(sheet, name)[1]) for name, label in QUOTED.items()]
    return {
        "subject": [*baseline, ("Time from randomization to onset", since)],
        "term": term,
        "event": event,
        "narrative": narrative,
    }
