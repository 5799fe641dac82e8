"""What a study's reports show: the optional `reports.toml` in its folder."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

from django.conf import settings
from pydantic import Field

from adverse_events.definition import FORM as EVENT_FORM
from crfs.definitions.folder import StudyFolder
from crfs.definitions.schema import Field as FormField
from crfs.expressions import ExpressionError, parse
from crfs.status.definition import Source
from crfs.status.parts import Kind
from hobit.trial.study import load_study
from hobit.trial.study.files import InvalidStudy, Mistake, Section, load_file, unknown
from hobit.trial.study.schema import Count, Name, Positive, Text
from reports.clinical_checks import clinical_mistakes

REPORTS_FILE = "reports.toml"
MAX_POOLS = 2
MEASURABLE = ("integer", "decimal", "yesno", "choice", "choices", "calculated")

Share = Annotated[float, Field(gt=0, le=1)]
Months = Annotated[int, Field(ge=1, le=120)]
BurdenName = Literal[
    "icp_area",
    "icp_share",
    "icp_hours",
    "icp_covered",
    "hypoxia_area",
    "hypoxia_share",
    "hypoxia_hours",
    "hypoxia_covered",
]


class MeasureRule(Section):
    """How to derive one value per subject, from a `field`, a `burden` of readings or the `course`."""

    label: str = ""
    field: str = ""
    visit: str = ""
    burden: BurdenName | None = None
    course: Literal["dose", "held", "held_twice"] | None = None
    summary: Literal["mean", "lowest", "highest"] = "mean"
    places: Annotated[int, Field(ge=0, le=6)] = 1
    leave_out: list[str] = []
    any_of: list[str] = []
    groups: dict[Text, list[str]] = {}
    at_least: float | None = None
    at_most: float | None = None
    # Either of these makes it a yes or no: a condition on the field's form, or a limit on the number.
    when: str = ""
    yes_above: float | None = None
    # For a yes or no that is asked only about the dead.
    no_if_alive: bool = False
    # The visit with which later values are compared, and the limits that they can cross.
    shift_from: str = ""
    low_below: float | None = None
    high_above: float | None = None
    # The reason for the end of treatment that stands for a course that ran to its planned end.
    full_course: str = ""
    # Only a report that names the arms shows it.
    reveals_arm: bool = False

    @property
    def is_yes_or_no(self) -> bool:
        is_hold = self.course in ("held", "held_twice")
        return bool(self.when or self.any_of) or self.yes_above is not None or is_hold

    def contradictions(self) -> Iterator[str]:
        """Yield a message for each way in which its keys contradict each other."""
        if len(self._keys_given("field", "burden", "course")) != 1:
            yield "needs one of 'field', 'burden' and 'course'"
            return
        if not self.field:
            for key in self._keys_given("summary", "when", "shift_from", "full_course"):
                yield f"'{key}' needs a 'field'"
        rivals = self._keys_given("when", "shift_from", "yes_above", "full_course")
        if rivals and not self.full_course:
            rivals += self._keys_given("groups", "leave_out")
        if rivals:
            rivals += self._keys_given("any_of")
        if self.when or self.shift_from:
            rivals += self._keys_given("summary")
        if len(rivals) > 1:
            yield f"'{rivals[0]}' and '{rivals[1]}' cannot be used together"
        if self.yes_above is not None and self.course in ("held", "held_twice"):
            yield f"'yes_above' needs a number, and '{self.course}' is a yes or no"
        if self.no_if_alive and not self.is_yes_or_no:
            yield "'no_if_alive' needs a yes or no, as 'when' or 'any_of' gives"
        yield from self._shift_contradictions()

    def _shift_contradictions(self) -> Iterator[str]:
        limits = self._keys_given("low_below", "high_above")
        if limits and not self.shift_from:
            yield f"'{limits[0]}' needs 'shift_from'"
        if self.shift_from and not limits:
            yield "'shift_from' needs 'low_below', 'high_above' or both"
        if self.shift_from and self.visit:
            yield "'shift_from' and 'visit' cannot be used together"
        if self.low_below is not None and self.high_above is not None and self.low_below > self.high_above:
            yield "'low_below' cannot be more than 'high_above'"

    def _keys_given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) != MeasureRule.model_fields[key].default]


class ClinicalTable(Section):
    """One of the closed report's tables of measures by arm."""

    title: Text
    measures: Annotated[list[str], Field(min_length=1)]
    note: str = ""


class Dose(Section):
    """What the closed report sets against the dose that each subject received."""

    measure: Text
    # Measures that are a yes or no, and the codes of events of special interest.
    findings: list[str] = []
    events: list[str] = []
    # A death by this day may have cut the dose short.
    early_death_day: Count
    note: str = ""


class Mark(Section):
    """Something to mark on a profile's timeline: each record of the form of `date` that meets `when`."""

    label: Text
    date: Text
    when: str = ""


class SubjectProfiles(Section):
    """The measures and marks on the profile of a subject who died or had a related serious event."""

    # If it is empty, a profile has the measures of the baseline table.
    at_baseline: list[str] = []
    afterwards: list[str] = []
    marks: list[Mark] = []


class Schedule(Section):
    """How many months pass between scheduled reports."""

    safety_months: Months = 3
    full_months: Months = 6


class Standards(Section):
    """The targets on the sites' report cards. A site is not judged by one that is left out."""

    answer_days: Count = 14
    enrolment_per_month: Positive | None = None
    forms_submitted: Share | None = None
    forms_on_time: Share | None = None
    requests_answered: Share | None = None
    events_reported: Share | None = None
    outcomes_obtained: Share | None = None
    free_of_deviations: Share | None = None
    verified: Share | None = None


class Final(Section):
    """The measures that the final analysis uses, by name."""

    subgroup: str = ""
    continuous: list[str] = []
    durations: list[str] = []
    imputation_covariates: list[str] = []
    safety_covariates: list[str] = []


class Reporting(Section):
    """The whole of `reports.toml`. Stored data cuts are read through it, so no key may be dropped."""

    lost_when: str = ""
    contact_date_fields: list[str] = []
    baseline: list[str] = []
    care: list[str] = []
    profile: list[str] = []
    schedule: Schedule = Schedule()
    standards: Standards = Standards()
    final: Final = Final()
    special_interest: dict[str, list[str]] = {}
    measures: dict[Name, MeasureRule] = {}
    # The numbers of the arms that the safety tables pool, by each pool's name.
    pools: dict[Text, list[Count]] = {}
    tables: list[ClinicalTable] = []
    dose: Dose | None = None
    subject_profiles: SubjectProfiles = SubjectProfiles()

    def rules(self) -> dict[str, MeasureRule]:
        """Return the rule of every measure that a report uses. A name with no rule stands for that field."""
        used = self.general_measures() + self.closed_measures()
        return {name: self.measures.get(name) or MeasureRule(field=name) for name in used}

    def general_measures(self) -> list[str]:
        """Return the names of the measures of the open reports and the final analysis."""
        final = self.final
        used = self.baseline + self.care + self.profile
        if final.subgroup:
            used.append(final.subgroup)
        used += final.continuous + final.durations + final.imputation_covariates + final.safety_covariates
        return used

    def closed_measures(self) -> list[str]:
        """Return the names of the measures of the clinical tables, the dose table and the profiles."""
        used = self.subject_profiles.at_baseline + self.subject_profiles.afterwards
        for table in self.tables:
            used += table.measures
        if self.dose:
            used += [self.dose.measure, *self.dose.findings]
        return used

    def mistakes(self) -> Iterator[tuple[str, str]]:
        for name, rule in self.measures.items():
            for message in rule.contradictions():
                yield f"measures.{name}", message


@cache
def _load(folder: Path) -> Reporting:
    """Load `reports.toml`. Without that file, the reports describe the covariates of randomization."""
    if (folder / REPORTS_FILE).exists():
        return load_file(folder, REPORTS_FILE, Reporting)
    covariates = load_study(folder).randomization.covariates
    return Reporting(
        baseline=covariates,
        profile=covariates,
        final=Final(imputation_covariates=covariates, safety_covariates=covariates),
    )


def current_reporting() -> Reporting:
    return _load(settings.HOBIT_STUDY)


def status_sources(folder: Path) -> Iterator[tuple[Kind, Source]]:
    """Yield what `contact_date_fields` and `lost_when` add to the sources of a subject's status."""
    reporting = _load(folder)
    for name in reporting.contact_date_fields:
        yield Kind.CONTACT, Source(date=name)
    if reporting.lost_when:
        yield Kind.LOST, Source(when=reporting.lost_when)


def study_mistakes(folder: StudyFolder) -> Iterator[Mistake]:
    """Yield the mistakes in the study folder's `reports.toml`, if it has one."""
    if not (folder.path / REPORTS_FILE).exists():
        return
    try:
        reporting = load_file(folder.path, REPORTS_FILE, Reporting)
    except InvalidStudy as invalid:
        yield from invalid.mistakes
        return
    for key, message in _mistakes(folder, reporting):
        yield Mistake(REPORTS_FILE, key, message)


def _mistakes(folder: StudyFolder, reporting: Reporting) -> Iterator[tuple[str, str]]:
    """Yield a key and a message for each place where the file does not fit the rest of the study."""
    fields: dict[str, FormField] = {}
    for form in folder.forms.values():
        fields.update(form.by_name)
    yield from _measure_mistakes(folder, reporting, fields)
    yield from _kind_mistakes(reporting, fields)
    yield from _status_mistakes(reporting, fields)
    yield from _pool_mistakes(folder, reporting)
    yield from clinical_mistakes(folder, reporting)

    events = {}
    if EVENT_FORM in folder.forms and "ae_special_interest" in fields:
        events = fields["ae_special_interest"].options
    for code in reporting.special_interest:
        if code not in events:
            yield "special_interest", unknown("event", code, events)


def _pool_mistakes(folder: StudyFolder, reporting: Reporting) -> Iterator[tuple[str, str]]:
    arm_count = len(folder.study.arms)
    if len(reporting.pools) > MAX_POOLS:
        yield "pools", f"a page has room for {MAX_POOLS} pools beside the pool of all active arms"
    for name, arms in reporting.pools.items():
        if not all(2 <= arm <= arm_count for arm in arms):
            yield f"pools.{name}", f"can hold only active arms, which are numbered 2 to {arm_count}"
        elif len(set(arms)) != len(arms):
            yield f"pools.{name}", "names an arm twice"
        elif len(arms) < 2:
            yield f"pools.{name}", "needs at least two arms"


def _measure_mistakes(
    folder: StudyFolder, reporting: Reporting, fields: dict[str, FormField]
) -> Iterator[tuple[str, str]]:
    visits = [visit.name for visit in folder.study.visits]
    for name, rule in reporting.rules().items():
        key = f"measures.{name}"
        field = fields.get(rule.field)
        if rule.burden or rule.course:
            if folder.study.treatment is None:
                source = "burden" if rule.burden else "course"
                yield key, f"a {source} needs [treatment] in study.toml"
        elif field is None:
            yield key, unknown("field", rule.field, [*fields, *reporting.measures])
        elif field.type not in MEASURABLE:
            yield key, f"a field of the type '{field.type}' cannot be summarized"
        elif rule.visit and rule.visit not in visits:
            yield key, unknown("visit", rule.visit, visits)
        else:
            for code in _codes_named_in(rule):
                if code not in field.options:
                    yield key, unknown("choice", code, field.options)


def _kind_mistakes(reporting: Reporting, fields: dict[str, FormField]) -> Iterator[tuple[str, str]]:
    """Yield each place that needs a number and names a choice, or the reverse."""
    final = reporting.final
    needs_numbers = {
        "final.continuous": final.continuous,
        "final.durations": final.durations,
        "dose.measure": [reporting.dose.measure] if reporting.dose else [],
    }
    for name, rule in reporting.rules().items():
        if rule.field and rule.field not in fields:
            continue
        is_choice_field = bool(rule.field and fields[rule.field].options)
        has_choices = is_choice_field or rule.is_yes_or_no or bool(rule.shift_from)
        for key, names in needs_numbers.items():
            if has_choices and name in names:
                yield key, f"'{name}' is not a number"
        if not has_choices and name == final.subgroup:
            yield "final.subgroup", f"'{name}' has no choices"
        if is_choice_field and (rule.shift_from or rule.yes_above is not None or rule.summary != "mean"):
            yield f"measures.{name}", f"'{rule.field}' is not a number"


def _codes_named_in(rule: MeasureRule) -> list[str]:
    codes = rule.leave_out + rule.any_of
    if rule.full_course:
        codes.append(rule.full_course)
    for group_codes in rule.groups.values():
        codes += group_codes
    return codes


def _status_mistakes(reporting: Reporting, fields: dict[str, FormField]) -> Iterator[tuple[str, str]]:
    try:
        lost_when = parse(reporting.lost_when or "true")
    except ExpressionError as error:
        yield "lost_when", str(error)
    else:
        for reference in lost_when.references:
            if reference.field not in fields:
                yield "lost_when", unknown("field", reference.field, fields)
    for name in reporting.contact_date_fields:
        if name not in fields:
            yield "contact_date_fields", unknown("field", name, fields)
