"""A data cut: everything that one set of reports is made from, as of one instant.

Stored cuts are read through these classes, so a field may be added, with a default, but never dropped.
"""

import zlib
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any

from pydantic import TypeAdapter

from randomization.arm_status import ArmChange
from reports.clinical_rows import NarrativeRow, TimelineRow
from reports.definition import Reporting
from reports.interim_rows import CutDecision, Look, OutcomeRule
from reports.meetings.changes import Changes
from reports.meetings.rows import Since
from reports.rows import (
    DcrRow,
    DeviationRow,
    EventRow,
    FormRow,
    PatientRow,
    PossibleEventRow,
    ProgressRow,
    ReadingsRow,
    Row,
    ThresholdRow,
)
from reports.skipped_rows import SkippedRow
from reports.synopsis import Synopsis
from reports.unreported_deaths import unreported_deaths

# One subject's value of a measure: a number, the labels of the options that apply, or None if missing.
Measured = float | tuple[str, ...] | None


def has_option(value: Measured, option: str) -> bool:
    return isinstance(value, tuple) and option in value


@dataclass(frozen=True)
class Measure:
    """How the reports label and format one measure of `reports.toml`."""

    label: str
    unit: str
    # Decimal places.
    places: int
    # The labels of a choice. A numeric measure has none.
    options: tuple[str, ...]
    is_skewed: bool = False

    @property
    def title(self) -> str:
        return f"{self.label}, {self.unit}" if self.unit else self.label


@dataclass(frozen=True)
class Delivery:
    """Counts of one subject's treatment sessions that have fallen due.

    Nothing here says what a session consists of, because that would reveal the arm behind a letter code.
    """

    on_time: int
    out_of_window: int
    skipped: int
    unrecorded: int
    began_in_time: bool | None
    has_ended: bool


@dataclass(frozen=True, slots=True)
class MeasuredRow(Row):
    """One subject's value of each measure, by the measure's name."""

    values: dict[str, Measured]

    def only(self, names: list[str]) -> "MeasuredRow":
        """Return a copy with only these measures."""
        return replace(self, values={name: self.values[name] for name in names})


@dataclass(frozen=True, slots=True)
class AssignedRow(Row):
    """One subject's arm, outcomes and treatment, which only the closed reports may use."""

    arm: int
    covariates: dict[str, float | None]
    responses: tuple[str, ...]
    # For each of the cut's `interviews` whose date has come: the GOS-E, or None if it is missing.
    gose: dict[str, int | None]
    delivery: Delivery | None
    # The final response under each of the cut's `outcome_rules` but the study's own, by the rule's key.
    # The lowest GOS-E that is favorable for the subject, and how far above it they ended. None if not known.
    cutoff: int | None = None
    sliding_score: int | None = None
    finals_by_other_rules: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class CutSite:
    """A site as of the cut, with its progress in source data verification."""

    number: int
    name: str
    state: str
    data_points: int
    verified_points: int


@dataclass(frozen=True)
class CutArm:
    """An arm, with the letter code that stands for it in the closed reports."""

    number: int
    name: str
    dose: float | None
    code: str


@dataclass(frozen=True)
class CutInterim:
    """A finished interim analysis."""

    number: int
    cut_at: datetime
    enrolled: int
    is_scheduled: bool
    status: str
    advice: str
    is_close_call: bool
    design: dict[str, Any]
    # None unless its advice stands: it is published or held.
    result: dict[str, Any] | None
    finished_at: datetime | None = None
    look: Look | None = None

    @property
    def crossed_a_boundary(self) -> bool:
        return self.result is not None and self.result["decision"] != "continue"


@dataclass(frozen=True)
class CutThresholds:
    """The codes of the events that have a threshold on forms that every arm has, and on other forms."""

    on_shared_forms: list[str]
    on_other_forms: list[str]


@dataclass(frozen=True)
class Cut:
    """The contents of a data cut. `DataCut` stores them, packed."""

    at: datetime
    is_locked: bool
    enrolment: str
    max_subjects: int
    accrual_per_week: float
    next_interim_at: datetime | None
    reporting: Reporting
    measures: dict[str, Measure]
    # Each visit's label, by its name.
    visits: dict[str, str]
    # The label of each event of special interest, by its code.
    special_interest: dict[str, str]
    # The study day of each visit that has a response after baseline, by the visit's label.
    landmarks: dict[str, int]
    gose_labels: dict[int, str]
    sites: list[CutSite]

    patients: list[PatientRow]
    progress: list[ProgressRow]
    measured: list[MeasuredRow]
    forms: list[FormRow]
    # Data clarification requests (DCRs).
    requests: list[DcrRow]
    deviations: list[DeviationRow]
    events: list[EventRow]

    # In the board's order: control if it is named, then by letter.
    arms: list[CutArm]
    assigned: list[AssignedRow]
    # The names of the visits that have an outcome interview.
    interviews: list[str]
    interims: list[CutInterim]
    # Empty if the study is not adaptive.
    design: dict[str, Any]
    # The allocation rule, as `Rule.as_json` gives it.
    rule: dict[str, Any]
    # When a person closed enrollment in the whole trial. None if nobody has, or the cut does not say.
    enrollment_closed_at: datetime | None = None
    # The orders that suspended, resumed or dropped an arm, oldest first.
    arm_changes: list[ArmChange] = field(default_factory=list)

    # The defaults describe a stored cut that lacks these fields.
    vector_decisions: list[CutDecision] = field(default_factory=list)
    # The study's own rule is first.
    outcome_rules: list[OutcomeRule] | None = None
    synopsis: Synopsis | None = None
    thresholds: CutThresholds | None = None
    past_threshold: list[ThresholdRow] = field(default_factory=list)
    with_readings: list[ReadingsRow] | None = None
    is_censored_at_last_contact: bool = False
    possible_events: list[PossibleEventRow] | None = None
    skipped_sessions: list[SkippedRow] | None = None
    # The day on which the board's decision to be unblinded was signed.
    board_unblinded_on: date | None = None
    since: Since | None = None
    timelines: list[TimelineRow] = field(default_factory=list)
    narratives: list[NarrativeRow] = field(default_factory=list)

    @property
    def last_day(self) -> int:
        """The study day of the last landmark, at which follow-up ends."""
        return max(self.landmarks.values(), default=1)

    def changes(self) -> Changes:
        """Return the subjects, deaths and serious events that are new since the board last saw the data."""
        return Changes.between(self.since.earlier if self.since else None, self.progress, self.events)

    def pooled(self) -> "Cut":
        """Return a copy without anything that depends on the arm, for the open reports."""
        return replace(
            self,
            arms=[],
            arm_changes=[],
            assigned=[],
            measured=[row.only(self.reporting.general_measures()) for row in self.measured],
            timelines=[],
            narratives=[],
            interims=[],
            skipped_sessions=None,
            board_unblinded_on=None,
            since=self.since and self.since.pooled(),
            vector_decisions=[],
            forms=[row for row in self.forms if not row.reveals_arm],
            requests=[row for row in self.requests if not row.reveals_arm],
            past_threshold=[replace(row, state_on_any_form=None) for row in self.past_threshold if row.state],
        )

    def packed(self) -> bytes:
        """Return the cut as compressed JSON."""
        return zlib.compress(TypeAdapter(Cut).dump_json(self))

    @staticmethod
    def unpacked(content: bytes) -> "Cut":
        cut = TypeAdapter(Cut).validate_json(zlib.decompress(content))
        # A cut stored by release 0.1.0 has no row for a death with no fatal event.
        return replace(cut, events=[*cut.events, *unreported_deaths(cut.progress, cut.events)])
