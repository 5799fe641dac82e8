"""A study's rules for safety: the optional `safety.toml` in its folder. Without it there is no chain."""

from collections.abc import Iterator
from datetime import date
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

from django.conf import settings
from holidays.registry import EntityLoader

from crfs.definitions.folder import StudyFolder
from crfs.expressions import ExpressionError, parse
from hobit.errors import HobitError
from hobit.trial.study.files import InvalidStudy, Mistake, Section, load_optional, repeated, unknown
from hobit.trial.study.schema import Count

SAFETY_FILE, FORM = "safety.toml", "adverse_event"
FIELDS = (
    "ae_term", "ae_onset_at", "ae_aware_at", "ae_serious_aware_at", "ae_seriousness", "ae_serious",
    "ae_grade", "ae_special_interest", "ae_relation", "ae_expected", "ae_outcome", "ae_resolved_on",
    "ae_narrative",
)  # fmt: skip


class Clocks(Section):
    report_hours: Count
    ruling_hours: Count
    filing_working_days: Count
    sponsor_zone: ZoneInfo
    sponsor_country: str
    days_off: list[date] = []


class Threshold(Section):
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
    """The names of the forms."""

    attempts: str = ""
    flag: str = ""
    unblinding: str = ""


class Collection(Section):
    """How long events that are not serious are collected."""

    treatment_fields: list[str] = []
    days_after_treatment: Count
    days_without_treatment: Count


class Safety(Section):
    clocks: Clocks
    baseline_fields: list[str]
    device: str
    patient_fields: list[str] = []
    history_forms: list[str] = []
    thresholds: list[Threshold] = []
    flags: list[Flag] = []
    assessor_logs: AssessorLogs = AssessorLogs()
    collection: Collection | None = None


def _read(folder: Path) -> Safety | None:
    return load_optional(folder, SAFETY_FILE, Safety)


_load = cache(_read)


def has_safety() -> bool:
    return _load(settings.HOBIT_STUDY) is not None


def current_safety() -> Safety:
    if (safety := _load(settings.HOBIT_STUDY)) is None:
        raise HobitError(f"The study has no {SAFETY_FILE}.")
    return safety


def study_mistakes(folder: StudyFolder) -> Iterator[Mistake]:
    try:
        safety = _read(folder.path)
    except InvalidStudy as invalid:
        yield from invalid.mistakes
        return
    if safety is not None:
        yield from (Mistake(SAFETY_FILE, key, message) for key, message in _mistakes(folder, safety))


def _mistakes(folder: StudyFolder, safety: Safety) -> Iterator[tuple[str, str]]:
    # The codes alone: `holidays.list_supported_countries` imports every country's calendar.
    if safety.clocks.sponsor_country not in EntityLoader.get_country_codes():
        yield "clocks.sponsor_country", "should be a country's two-letter code, such as US"
    form = folder.forms.get(FORM)
    if form is None or not (form.repeats and form.reveals_arm and form.owner == "site"):
        yield "", f"needs a site form named '{FORM}' that repeats and reveals the arm"
        return
    if missing := [name for name in FIELDS if name not in form.by_name]:
        yield "", f"needs these fields on the form '{FORM}': {', '.join(missing)}"
        return
    homes = {name: each for each in folder.forms.values() for name in each.by_name}
    for name in safety.baseline_fields:
        if name in homes and homes[name].name != folder.study.screening.form:
            yield (
                "baseline_fields",
                f"'{name}' is shown to blinded reviewers, so it must be a screening field",
            )
    named = {"baseline_fields": safety.baseline_fields, "patient_fields": safety.patient_fields}
    for position, threshold in enumerate(safety.thresholds, start=1):
        key, events = f"thresholds[{position}]", form.by_name["ae_special_interest"].options
        if threshold.event not in events:
            yield f"{key}.event", unknown("event", threshold.event, events)
        named[f"{key}.field"] = [threshold.field]
        for part, source in (("when", threshold.when), ("at", threshold.at)):
            try:
                named[f"{key}.{part}"] = [each.field for each in parse(source).references] if source else []
            except ExpressionError as error:
                yield f"{key}.{part}", str(error)
    for key, names in named.items():
        yield from ((key, unknown("field", name, homes)) for name in names if name not in homes)
    for name in safety.history_forms:
        if name not in folder.forms:
            yield "history_forms", unknown("form", name, folder.forms)
    yield from _flag_mistakes(folder, safety.flags)
    yield from _log_mistakes(folder, safety.assessor_logs)
    if safety.collection:
        yield from _collection_mistakes(folder, safety.collection)


def _flag_mistakes(folder: StudyFolder, flags: list[Flag]) -> Iterator[tuple[str, str]]:
    for name in repeated(flag.form for flag in flags):
        yield "flags", f"the form '{name}' is named twice: join its conditions with 'or'"
    for position, flag in enumerate(flags, start=1):
        key = f"flags[{position}]"
        form = folder.forms.get(flag.form)
        if form is None:
            yield f"{key}.form", unknown("form", flag.form, folder.forms)
            continue
        named = {"shows": flag.shows}
        try:
            named["when"] = sorted(reference.field for reference in parse(flag.when).references)
        except ExpressionError as error:
            yield f"{key}.when", str(error)
        for part, names in named.items():
            for name in names:
                if name not in form.by_name:
                    yield f"{key}.{part}", unknown("field", name, form.by_name)
                elif form.by_name[name].group and part == "shows":
                    yield f"{key}.{part}", f"'{name}' should be a single value"


def _log_mistakes(folder: StudyFolder, logs: AssessorLogs) -> Iterator[tuple[str, str]]:
    for key, name in logs.model_dump().items():
        form = folder.forms.get(name)
        if name and form is None:
            yield f"assessor_logs.{key}", unknown("form", name, folder.forms)
        elif form and not (form.repeats and form.owner == "assessor"):
            yield f"assessor_logs.{key}", f"'{name}' should be an assessor's form that repeats"


def _collection_mistakes(folder: StudyFolder, rule: Collection) -> Iterator[tuple[str, str]]:
    fields = {field.name: field for form in folder.forms.values() for field in form.fields}
    for name in rule.treatment_fields:
        if name not in fields:
            yield "collection.treatment_fields", unknown("field", name, fields)
        elif fields[name].type not in ("date", "datetime") or fields[name].group:
            yield "collection.treatment_fields", f"'{name}' should be a single date, with or without a time"
