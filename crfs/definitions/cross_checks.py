"""Checks that the study file and the form files agree with each other."""

from collections.abc import Iterator, Mapping
from datetime import datetime

from crfs.definitions.references import BUILT_IN_FIELDS, ReferenceChecker, file_of
from crfs.definitions.result_types import result_type_mistakes
from crfs.definitions.schema import NUMERIC, Form
from crfs.expressions import parse
from hobit.trial.study import STUDY_FILE
from hobit.trial.study.files import Mistake, unknown
from hobit.trial.study.schema import Study

NUMBER_TYPES = (*NUMERIC, "calculated")


def reference_mistakes(study: Study, forms: Mapping[str, Form]) -> Iterator[Mistake]:
    """Yield the mistakes in what the files say of each other."""
    checker = ReferenceChecker(study, forms)
    name_mistakes = list(_name_mistakes(checker))
    if name_mistakes:
        # All the other checks look forms and fields up by name.
        yield from name_mistakes
        return

    yield from _screening_form_mistakes(checker)
    yield from _named_field_mistakes(checker)
    yield from _outcome_form_mistakes(checker)

    expression_mistakes = [*_study_expression_mistakes(checker), *_form_expression_mistakes(checker)]
    if expression_mistakes:
        yield from expression_mistakes
    else:
        # This needs every expression to parse.
        yield from checker.dependency_mistakes()


def _name_mistakes(checker: ReferenceChecker) -> Iterator[Mistake]:
    """Check that the visits list exactly the forms that exist, and that field names are unique."""
    for visit in checker.study.visits:
        for name in visit.forms:
            if name not in checker.forms:
                yield Mistake(STUDY_FILE, f"visits[{visit.name}].forms", unknown("form", name, checker.forms))
    for form in checker.forms.values():
        if not checker.visits_of(form):
            yield Mistake(file_of(form), "name", f"no visit in {STUDY_FILE} lists this form")
        for field in form.fields:
            key = f"fields[{field.name}].name"
            indexed_form = checker.form_by_field[field.name]
            if field.name in BUILT_IN_FIELDS:
                yield Mistake(file_of(form), key, "this name is built in")
            elif indexed_form is not form:
                yield Mistake(file_of(form), key, f"{file_of(indexed_form)} has a field of this name too")


def _screening_form_mistakes(checker: ReferenceChecker) -> Iterator[Mistake]:
    screening_form = checker.forms[checker.study.screening.form]
    if screening_form.owner != "site" or screening_form.reveals_arm or screening_form.repeats:
        message = "should be a site's form that neither repeats nor reveals the arm"
        yield Mistake(STUDY_FILE, "screening.form", message)
    # Only the screening form can await an answer.
    for name, form in checker.form_by_field.items():
        if form.by_name[name].awaits:
            message = _why_unsuitable(checker, name, screening_form, ())
            if message:
                yield Mistake(file_of(form), f"fields[{name}].awaits", message)


def _named_field_mistakes(checker: ReferenceChecker) -> Iterator[Mistake]:
    """Check that each field that the study file names suits its purpose."""
    study = checker.study
    screening = study.screening
    outcome = study.outcome
    screening_form = checker.forms[screening.form]
    # A key, the fields that it names, the form that must have them if any, and their allowed types if any.
    requirements: list[tuple[str, list[str], Form | None, tuple[str, ...]]] = [
        ("screening.log_fields", screening.log_fields, screening_form, ()),
        ("screening.same_patient_fields", screening.same_patient_fields, screening_form, ()),
        ("screening.arrival_field", _if_set(screening.arrival_field), screening_form, ("datetime",)),
        ("randomization.covariates", study.randomization.covariates, screening_form, NUMBER_TYPES),
        ("outcome.gcs_field", _if_set(outcome.gcs_field), screening_form, NUMBER_TYPES),
        ("outcome.gose_field", [outcome.gose_field], None, NUMBER_TYPES),
        ("outcome.impact_field", _if_set(outcome.impact_field), None, NUMBER_TYPES),
        ("outcome.death_date_fields", outcome.death_date_fields, None, ("date",)),
        ("outcome.withdrawal_date_field", _if_set(outcome.withdrawal_date_field), None, ("date",)),
    ]
    for position, milestone in enumerate(study.milestones, start=1):
        requirements.append((f"milestones[{position}].field", [milestone.field], None, ("date", "datetime")))

    for key, names, required_form, types in requirements:
        for name in names:
            if message := _why_unsuitable(checker, name, required_form, types):
                yield Mistake(STUDY_FILE, key, message)


def _if_set(name: str | None) -> list[str]:
    return [name] if name else []


def _why_unsuitable(
    checker: ReferenceChecker, name: str, required_form: Form | None, types: tuple[str, ...]
) -> str:
    """Return why the study file cannot use this field, or an empty string if it can."""
    if name not in checker.form_by_field:
        return unknown("field", name, checker.form_by_field)
    form = checker.form_by_field[name]
    field = form.by_name[name]
    if required_form is not None and form is not required_form:
        return f"'{name}' should be a field of the form '{required_form.name}'"
    if field.group or form.repeats or form.reveals_arm:
        return f"'{name}' should be a single value, on a form that does not reveal the arm"
    if types and field.type not in types:
        return f"'{name}' should be of the type {' or '.join(types)}"
    return ""


def _outcome_form_mistakes(checker: ReferenceChecker) -> Iterator[Mistake]:
    outcome = checker.study.outcome
    form = checker.form_by_field.get(outcome.gose_field)
    if form is None:
        # `_named_field_mistakes` reports this.
        return
    if form.owner != "assessor":
        yield Mistake(file_of(form), "owner", "should be 'assessor': the primary outcome is assessed blind")
    for response in outcome.responses:
        if response.kind == "favourable" and response.visit not in checker.visits_of(form):
            key = f"outcome.responses[{response.name}].visit"
            yield Mistake(STUDY_FILE, key, f"this visit lacks the form '{form.name}'")


def _study_expression_mistakes(checker: ReferenceChecker) -> Iterator[Mistake]:
    screening = checker.study.screening
    for criterion in screening.criteria:
        for message in _screening_expression_messages(checker, criterion.met_when, bool):
            yield Mistake(STUDY_FILE, f"screening.criteria[{criterion.name}].met_when", message)
    if screening.treatment_deadline:
        for message in _screening_expression_messages(checker, screening.treatment_deadline, datetime):
            yield Mistake(STUDY_FILE, "screening.treatment_deadline", message)
    for response in checker.study.outcome.responses:
        if response.true_when:
            for message in checker.expression(response.true_when, [response.visit], None):
                yield Mistake(STUDY_FILE, f"outcome.responses[{response.name}].true_when", message)


def _screening_expression_messages(checker: ReferenceChecker, source: str, result_type: type) -> list[str]:
    """Return what is wrong with an expression that is evaluated before randomization."""
    screening = checker.study.screening
    form = checker.forms[screening.form]
    messages = list(checker.expression(source, [screening.visit], form))
    if messages:
        return messages
    for reference in sorted(parse(source).references, key=str):
        if reference.field not in form.by_name:
            messages.append(f"{reference}: only the screening form is filled in before randomization")
    if messages:
        return messages
    return list(result_type_mistakes(source, form, result_type))


def _form_expression_mistakes(checker: ReferenceChecker) -> Iterator[Mistake]:
    for form in checker.forms.values():
        for key, source in form.expressions():
            messages = list(checker.expression(source, checker.visits_of(form), form))
            is_check = key.startswith("checks")
            if not messages and not is_check and parse(source).uses_clock:
                messages = ["only a check may use now() or today(): stored data must not change with time"]
            for message in messages:
                yield Mistake(file_of(form), key, message)
