"""Checks a study's `safety.toml` against the study's forms."""

from collections.abc import Iterator

from holidays.registry import EntityLoader

from adverse_events.definition import (
    FORM,
    REQUIRED_FIELDS,
    SAFETY_FILE,
    AssessorLogs,
    Collection,
    Flag,
    Safety,
    read_safety,
)
from adverse_events.reporting.definition import FormTrigger
from crfs.definitions.folder import StudyFolder
from crfs.expressions import ExpressionError, parse
from hobit.trial.study.files import InvalidStudy, Mistake, repeated, unknown

# Pairs of a key in the file and what is wrong with it.
KeyedMessages = Iterator[tuple[str, str]]


def study_mistakes(folder: StudyFolder) -> Iterator[Mistake]:
    """Yield each mistake in the folder's `safety.toml`, if it has one."""
    try:
        safety = read_safety(folder.path)
    except InvalidStudy as invalid:
        yield from invalid.mistakes
        return
    if safety is None:
        return
    for key, message in _safety_mistakes(folder, safety):
        yield Mistake(SAFETY_FILE, key, message)


def _safety_mistakes(folder: StudyFolder, safety: Safety) -> KeyedMessages:
    # The codes alone: `holidays.list_supported_countries` imports every country's calendar.
    if safety.clocks.sponsor_country not in EntityLoader.get_country_codes():
        yield "clocks.sponsor_country", "should be a country's two-letter code, such as US"
    event_form = folder.forms.get(FORM)
    if event_form is None or not (
        event_form.repeats and event_form.reveals_arm and event_form.owner == "site"
    ):
        yield "", f"needs a site form named '{FORM}' that repeats and reveals the arm"
        return
    missing = [name for name in REQUIRED_FIELDS if name not in event_form.by_name]
    if missing:
        yield "", f"needs these fields on the form '{FORM}': {', '.join(missing)}"
        return
    yield from _field_mistakes(folder, safety)
    for name in safety.history_forms:
        if name not in folder.forms:
            yield "history_forms", unknown("form", name, folder.forms)
    for name in safety.complete_fields:
        if name not in event_form.by_name:
            yield "complete_fields", unknown("field", name, event_form.by_name)
    yield from _flag_mistakes(folder, safety.flags)
    yield from _report_trigger_mistakes(folder, safety.report_triggers)
    yield from _assessor_log_mistakes(folder, safety.assessor_logs)
    if safety.collection:
        yield from _collection_mistakes(folder, safety.collection)


def _field_mistakes(folder: StudyFolder, safety: Safety) -> KeyedMessages:
    """Check the baseline fields, the patient fields and the thresholds."""
    form_name_by_field = {}
    for form in folder.forms.values():
        for name in form.by_name:
            form_name_by_field[name] = form.name
    for name in safety.baseline_fields:
        if name in form_name_by_field and form_name_by_field[name] != folder.study.screening.form:
            message = f"'{name}' is shown to blinded reviewers, so it must be a screening field"
            yield "baseline_fields", message

    field_names_by_key = {"baseline_fields": safety.baseline_fields, "patient_fields": safety.patient_fields}
    events = folder.forms[FORM].by_name["ae_special_interest"].options
    for position, threshold in enumerate(safety.thresholds, start=1):
        key = f"thresholds[{position}]"
        if threshold.event not in events:
            yield f"{key}.event", unknown("event", threshold.event, events)
        field_names_by_key[f"{key}.field"] = [threshold.field]
        for part, expression in (("when", threshold.when), ("at", threshold.at)):
            if not expression:
                continue
            try:
                field_names_by_key[f"{key}.{part}"] = _fields_in(expression)
            except ExpressionError as error:
                yield f"{key}.{part}", str(error)

    for key, names in field_names_by_key.items():
        for name in names:
            if name not in form_name_by_field:
                yield key, unknown("field", name, form_name_by_field)


def _flag_mistakes(folder: StudyFolder, flags: list[Flag]) -> KeyedMessages:
    for name in repeated(flag.form for flag in flags):
        yield "flags", f"the form '{name}' is named twice: join its conditions with 'or'"
    for position, flag in enumerate(flags, start=1):
        key = f"flags[{position}]"
        form = folder.forms.get(flag.form)
        if form is None:
            yield f"{key}.form", unknown("form", flag.form, folder.forms)
            continue
        condition_fields = []
        try:
            condition_fields = sorted(_fields_in(flag.when))
        except ExpressionError as error:
            yield f"{key}.when", str(error)
        for name in flag.shows:
            if name not in form.by_name:
                yield f"{key}.shows", unknown("field", name, form.by_name)
            elif form.by_name[name].group:
                yield f"{key}.shows", f"'{name}' should be a single value"
        for name in condition_fields:
            if name not in form.by_name:
                yield f"{key}.when", unknown("field", name, form.by_name)


def _report_trigger_mistakes(folder: StudyFolder, triggers: list[FormTrigger]) -> KeyedMessages:
    for position, trigger in enumerate(triggers, start=1):
        key = f"report_triggers[{position}]"
        form = folder.forms.get(trigger.form)
        if form is None:
            yield f"{key}.form", unknown("form", trigger.form, folder.forms)
            continue
        date_field = form.by_name.get(trigger.date_field)
        if date_field is None:
            yield f"{key}.date_field", unknown("field", trigger.date_field, form.by_name)
        elif date_field.type not in ("date", "datetime") or date_field.group:
            yield f"{key}.date_field", "should be a single date, with or without a time"
        try:
            condition_fields = sorted(_fields_in(trigger.when))
        except ExpressionError as error:
            yield f"{key}.when", str(error)
            continue
        for name in condition_fields:
            if name not in form.by_name:
                yield f"{key}.when", unknown("field", name, form.by_name)


def _assessor_log_mistakes(folder: StudyFolder, logs: AssessorLogs) -> KeyedMessages:
    for key, name in logs.model_dump().items():
        form = folder.forms.get(name)
        if name and form is None:
            yield f"assessor_logs.{key}", unknown("form", name, folder.forms)
        elif form and not (form.repeats and form.owner == "assessor"):
            yield f"assessor_logs.{key}", f"'{name}' should be an assessor's form that repeats"


def _collection_mistakes(folder: StudyFolder, rule: Collection) -> KeyedMessages:
    fields = {}
    for form in folder.forms.values():
        for field in form.fields:
            fields[field.name] = field
    for name in rule.treatment_fields:
        if name not in fields:
            yield "collection.treatment_fields", unknown("field", name, fields)
        elif fields[name].type not in ("date", "datetime") or fields[name].group:
            yield "collection.treatment_fields", f"'{name}' should be a single date, with or without a time"


def _fields_in(expression: str) -> list[str]:
    return [reference.field for reference in parse(expression).references]
