"""Reads a study's safety rules from its optional `safety.toml`. Without it there is no review chain."""

from collections.abc import Iterator
from datetime import date
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

from django.conf import settings

from adverse_events.reporting.definition import FormTrigger, ReportRule, WorkingDays
from hobit.errors import HobitError
from hobit.trial.study.files import Section, load_optional, repeated
from hobit.trial.study.schema import Count

SAFETY_FILE = "safety.toml"
# The name of the adverse event form, and the fields that it must have.
FORM = "adverse_event"
REQUIRED_FIELDS = (
    "ae_term", "ae_onset_at", "ae_aware_at", "ae_serious_aware_at", "ae_seriousness", "ae_serious",
    "ae_grade", "ae_special_interest", "ae_relation", "ae_expected", "ae_outcome", "ae_resolved_on",
    "ae_narrative",
)  # fmt: skip


class Clocks(Section):
    """The time limits for reporting, and the calendar of the sponsor's working days."""

    report_hours: Count
    ruling_hours: Count
    filing_working_days: Count
    sponsor_zone: ZoneInfo
    sponsor_country: str
    days_off: list[date] = []
    # The trial's own limits for the other steps. With the defaults, a review fits into ten working days.
    completion_hours: Count = 72
    causality_hours: Count = 72
    review_hours: Count = 24
    answer_hours: Count = 48
    decision_hours: Count = 48
    action_hours: Count = 24
    amendment_working_days: WorkingDays = 20
    notice_hours: Count = 24
    receipt_working_days: WorkingDays = 3
    follow_up_days: Count = 14
    # Reports that recur count from this day, or else from the first site's activation.
    calendar_starts_on: date | None = None


class Threshold(Section):
    """A reading that suggests an event of special interest, such as a high pressure."""

    event: str
    field: str
    when: str
    at: str = ""
    message: str


class Flag(Section):
    """Answers that tell of a possible serious event. Each record raises one prompt at most."""

    form: str
    when: str = "true"
    message: str
    # The answers that the site is shown.
    shows: list[str] = []


class AssessorLogs(Section):
    """The names of the forms on which the outcome assessor logs contacts, flags and unblinding."""

    attempts: str = ""
    flag: str = ""
    unblinding: str = ""


class Collection(Section):
    """How long events that are not serious are collected."""

    treatment_fields: list[str] = []
    days_after_treatment: Count
    days_without_treatment: Count


class Safety(Section):
    """The whole of `safety.toml`. docs/conduct/safety.md describes each key."""

    clocks: Clocks
    baseline_fields: list[str]
    device: str
    patient_fields: list[str] = []
    history_forms: list[str] = []
    thresholds: list[Threshold] = []
    flags: list[Flag] = []
    assessor_logs: AssessorLogs = AssessorLogs()
    collection: Collection | None = None
    # A serious event's report is complete once these are answered.
    complete_fields: list[str] = ["ae_grade", "ae_relation", "ae_expected", "ae_outcome", "ae_narrative"]
    required_reports: list[ReportRule] = []
    report_triggers: list[FormTrigger] = []

    def mistakes(self) -> Iterator[tuple[str, str]]:
        for name in repeated(rule.name for rule in self.required_reports):
            yield f"required_reports[{name}].name", "this name is used twice"
        # A notice to the sites belongs to a matter, so it could not say which of two reports it carries.
        to_sites = [
            rule for rule in self.required_reports if rule.goes_to_sites and rule.trigger != "calendar"
        ]
        for trigger in repeated(rule.trigger for rule in to_sites):
            yield "required_reports", f"only one report of '{trigger}' can go to every IRB or investigator"
        for rule in self.required_reports:
            for key, message in rule.mistakes():
                yield f"required_reports[{rule.name}].{key}", message


def read_safety(folder: Path) -> Safety | None:
    return load_optional(folder, SAFETY_FILE, Safety)


_read_cached = cache(read_safety)


def has_safety() -> bool:
    """Whether the current study has a `safety.toml`."""
    return _read_cached(settings.HOBIT_STUDY) is not None


def current_safety() -> Safety:
    safety = _read_cached(settings.HOBIT_STUDY)
    if safety is None:
        raise HobitError(f"The study has no {SAFETY_FILE}.")
    return safety


class SponsorsOffice:
    """Stands in for a site wherever a page shows times, so that they are shown in the sponsor's zone."""

    @property
    def zone(self) -> ZoneInfo:
        return current_safety().clocks.sponsor_zone
