"""Makes a case into a row of an event list. A row holds only what its reader may see in that list."""

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

from adverse_events.definition import FORM
from adverse_events.event_form import QUOTED_FIELDS, Ruling
from adverse_events.models import Case
from adverse_events.selectors.cases import briefing_for, status_for
from crfs.casebooks.catalog import Catalog
from crfs.definitions.schema import MISSING_REASONS
from crfs.definitions.values import DayRange, earliest_moment, missing_reason, possible_days, show
from hobit.accounts.models import User
from hobit.trial.models import Site, Subject

CHOICE_FIELDS = (*QUOTED_FIELDS, "ae_relation")
NOT_SERIOUS = "none"
# How the briefing labels the onset, and words it. It is stored as text.
TIME_TO_ONSET = "Time from randomization to onset"
_AMOUNT = re.compile(r"(\d+) (min|h|days)\b")
_UNITS = {"min": timedelta(minutes=1), "h": timedelta(hours=1), "days": timedelta(days=1)}
_IN_WORDS = {
    "Before randomization": timedelta.min,
    "The same day": timedelta(0),
    "The next day": timedelta(days=1),
}


class Answer(NamedTuple):
    """The answer to a question with choices. One that is blank or marked as missing has no codes."""

    text: str = ""
    codes: tuple[str, ...] = ()
    # The place of its first choice on the form, for sorting.
    position: int | None = None


class Onset(NamedTuple):
    text: str = ""
    # As a spreadsheet or a program would want it.
    file_text: str = ""
    # The earliest that it can mean, in seconds: since the epoch, or for a blinded reader since randomization.
    earliest: float | None = None
    days: DayRange | None = None


@dataclass(frozen=True)
class EventRow:
    code: str
    status: str
    tone: str
    coded_term: str
    onset: Onset
    grade: Answer
    seriousness: Answer
    outcome: Answer
    ruling: Ruling | None
    # A blinded reader's row has none of what follows.
    subject: Subject | None = None
    organ_class: str = ""
    # These two can give the arm away, so some lists leave them out even for those who may know it.
    reported_term: str = ""
    relation: Answer = Answer()  # noqa: RUF009 (a tuple cannot change)

    @property
    def term(self) -> str:
        return self.reported_term or self.coded_term

    @property
    def is_serious(self) -> bool:
        """A report that cannot say counts as serious, as it does in the review."""
        return bool(self.seriousness.text) and NOT_SERIOUS not in self.seriousness.codes


class RowMaker:
    """Reads stored answers with every version of the event form, as a case may be older than its labels."""

    def __init__(self, user: User, catalog: Catalog) -> None:
        self.user = user
        self.form = catalog.current(FORM)
        self._labels: dict[str, dict[str, str]] = {name: {} for name in CHOICE_FIELDS}
        self._codes: dict[str, dict[str, str]] = {name: {} for name in CHOICE_FIELDS}
        newest_first = [form for form in reversed(catalog.versions.values()) if form.name == FORM]
        for form in (self.form, *newest_first):
            for name in form.by_name.keys() & CHOICE_FIELDS:
                for code, label in form.by_name[name].options.items():
                    self._labels[name].setdefault(code, label)
                    self._codes[name].setdefault(label, code)

    def choices(self, name: str) -> list[tuple[str, str]]:
        """Return the codes and labels that the field has had."""
        return list(self._labels[name].items())

    def in_full(self, case: Case, *, with_revealing_fields: bool) -> EventRow:
        """Return the row for a reader who may know this subject's arm."""
        status, tone = status_for(self.user, case)
        answers = case.watched
        revealing = answers if with_revealing_fields else {}
        reported_term = revealing.get("ae_term")
        return EventRow(
            code=case.code,
            status=status,
            tone=tone,
            coded_term=case.coding.get("preferred_term", ""),
            onset=self._onset(answers.get("ae_onset_at"), case.subject.site),
            grade=self._answer("ae_grade", answers),
            seriousness=self._answer("ae_seriousness", answers),
            outcome=self._answer("ae_outcome", answers),
            ruling=case.ruling,
            subject=case.subject,
            organ_class=case.coding.get("organ_class", ""),
            # An answer that is blank or marked as missing is not a string.
            reported_term=reported_term if isinstance(reported_term, str) else "",
            relation=self._answer("ae_relation", revealing),
        )

    def blinded(self, case: Case, ruling: Ruling | None) -> EventRow:
        """Return the row for a blinded reader, from the briefing and the adjudication that they may see."""
        status, tone = status_for(self.user, case)
        briefing = briefing_for(self.user, case)
        quoted = dict(briefing["event"])
        time_to_onset = dict(briefing["subject"]).get(TIME_TO_ONSET, "")
        return EventRow(
            code=case.code,
            status=status,
            tone=tone,
            coded_term=briefing["term"],
            onset=Onset(time_to_onset, time_to_onset, _earliest_seconds(time_to_onset)),
            grade=self._quoted_answer("ae_grade", quoted),
            seriousness=self._quoted_answer("ae_seriousness", quoted),
            outcome=self._quoted_answer("ae_outcome", quoted),
            ruling=ruling,
        )

    def _answer(self, name: str, answers: dict[str, Any]) -> Answer:
        stored = answers.get(name)
        if not stored:
            return Answer()
        if reason := missing_reason(stored):
            return Answer(MISSING_REASONS[reason])
        codes = tuple(stored) if isinstance(stored, list) else (stored,)
        text = "; ".join(self._labels[name].get(code, code) for code in codes)
        return Answer(text, codes, self._position(name, codes))

    def _quoted_answer(self, name: str, quoted: dict[str, str]) -> Answer:
        text = quoted.get(QUOTED_FIELDS[name].capitalize(), "")
        code_by_label = self._codes[name]
        codes = tuple(code for label, code in code_by_label.items() if f"; {label}; " in f"; {text}; ")
        return Answer(text, codes, self._position(name, codes))

    def _position(self, name: str, codes: tuple[str, ...]) -> int | None:
        return next((position for position, code in enumerate(self._labels[name]) if code in codes), None)

    def _onset(self, stored: Any, site: Site) -> Onset:
        field = self.form.by_name["ae_onset_at"]
        zone = site.zone
        text = show(field, stored, zone)
        moment = earliest_moment(field, stored)
        if moment is None:
            return Onset(text, text)
        days = possible_days(field, stored, zone)
        if isinstance(moment, datetime):
            return Onset(
                text, moment.astimezone(zone).isoformat(timespec="minutes"), moment.timestamp(), days
            )
        return Onset(text, stored, datetime.combine(moment, time.min, zone).timestamp(), days)


def _earliest_seconds(time_to_onset: str) -> float | None:
    """Return the shortest time that a briefing's words can mean, or None if the onset is unknown."""
    for words, duration in _IN_WORDS.items():
        if time_to_onset.startswith(words):
            return duration.total_seconds()
    if days_range := re.match(r"Between (\d+) and", time_to_onset):
        return timedelta(days=int(days_range[1])).total_seconds()
    amounts = _AMOUNT.findall(time_to_onset)
    if not amounts:
        return None
    seconds = sum(int(number) * _UNITS[unit].total_seconds() for number, unit in amounts)
    return -seconds if time_to_onset.endswith("before") else seconds
