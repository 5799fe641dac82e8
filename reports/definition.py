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
    """How to derive one value per subject, from either a form's `field` or a `burden` of readings."""

    label: str = ""
    field: str = ""
    visit: str = ""
    burden: BurdenName | None = None
    places: Annotated[int, Field(ge=0, le=6)] = 1
    leave_out: list[str] = []
    any_of: list[str] = []
    groups: dict[Text, list[str]] = {}
    at_least: float | None = None
    at_most: float | None = None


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

    def rules(self) -> dict[str, MeasureRule]:
        """Return the rule of every measure that a report uses. A name with no rule stands for that field."""
        final = self.final
        used = self.baseline + self.care + self.profile
        if final.subgroup:
            used.append(final.subgroup)
        used += final.continuous + final.durations + final.imputation_covariates + final.safety_covariates
        return {name: self.measures.get(name) or MeasureRule(field=name) for name in used}

    def mistakes(self) -> Iterator[tuple[str, str]]:
        for name, rule in self.measures.items():
            if bool(rule.field) == bool(rule.burden):
                yield f"measures.{name}", "needs either 'field' or 'burden'"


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
    yield from _status_mistakes(reporting, fields)
    yield from _pool_mistakes(folder, reporting)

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
        if rule.burden:
            if folder.study.treatment is None:
                yield key, "a burden needs [treatment] in study.toml"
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
            if field.options and name in reporting.final.continuous:
                yield "final.continuous", f"'{name}' is not a number"
            if field.options and name in reporting.final.durations:
                yield "final.durations", f"'{name}' is not a number"
            if not field.options and name == reporting.final.subgroup:
                yield "final.subgroup", f"'{name}' has no choices"


def _codes_named_in(rule: MeasureRule) -> list[str]:
    codes = rule.leave_out + rule.any_of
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
