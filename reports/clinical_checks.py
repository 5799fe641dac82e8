"""Checks the clinical tables and the profiles of `reports.toml` against the rest of the study."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from crfs.definitions.folder import StudyFolder
from crfs.definitions.references import BUILT_IN_FIELDS, ReferenceChecker
from crfs.definitions.schema import Form
from crfs.expressions import parse
from hobit.trial.study.files import repeated, unknown
from treatment.fields import ENDING, SESSION

if TYPE_CHECKING:
    from reports.definition import MeasureRule, Reporting

# Each is a key and a message.
Mistakes = Iterator[tuple[str, str]]
NEEDS_THE_KEY = "so it needs reveals_arm = true"


def clinical_mistakes(folder: StudyFolder, reporting: "Reporting") -> Mistakes:
    checker = ReferenceChecker(folder.study, folder.forms)
    general = reporting.general_measures()
    closed = reporting.closed_measures()
    for name, rule in reporting.rules().items():
        messages = list(_rule_mistakes(checker, rule))
        if name in closed and not rule.reveals_arm:
            messages += _hints_at_the_arm(checker, rule)
        if name in general and (rule.reveals_arm or rule.full_course or rule.course == "dose"):
            messages.append("depends on the arm, so it is only for [[tables]], [dose] and [subject_profiles]")
        for message in messages:
            yield f"measures.{name}", message
    yield from _table_mistakes(reporting)
    yield from _dose_mistakes(reporting)
    yield from _mark_mistakes(checker, reporting)


def _rule_mistakes(checker: ReferenceChecker, rule: "MeasureRule") -> Iterator[str]:
    form = checker.form_by_field.get(rule.field)
    if form is None:
        return
    if rule.when:
        yield from _condition_mistakes(checker, rule.when, form)
    if rule.full_course and (checker.study.treatment is None or form.name != ENDING):
        yield f"'full_course' needs [treatment] in study.toml, and a field of the form '{ENDING}'"
    if not rule.shift_from:
        return
    visits = checker.visits_of(form)
    if not checker.study.visit(rule.shift_from):
        yield unknown("visit", rule.shift_from, visits)
    elif rule.shift_from not in visits[:-1]:
        yield f"a shift needs the form '{form.name}' at the visit '{rule.shift_from}' and at a later one"


def _condition_mistakes(checker: ReferenceChecker, condition: str, form: Form) -> Iterator[str]:
    messages = list(checker.expression(condition, checker.visits_of(form), None))
    if not messages:
        # A data cut fetches only the forms that it is told of.
        foreign = parse(condition).fields - {*form.by_name, *BUILT_IN_FIELDS}
        messages = [f"[{name}] is not on the form '{form.name}'" for name in sorted(foreign)]
    for message in messages:
        yield f"when: {message}"


def _hints_at_the_arm(checker: ReferenceChecker, rule: "MeasureRule") -> Iterator[str]:
    """Yield why a report by letter cannot show the measure, if there is a reason."""
    if rule.course == "dose":
        yield f"a dose shows the treatment, {NEEDS_THE_KEY}"
    field = checker.field_named(rule.field)
    printed = [rule.label, *rule.groups]
    if field:
        if checker.form_by_field[field.name].name == SESSION:
            yield f"only some arms have the form '{SESSION}', {NEEDS_THE_KEY}"
        if not rule.label:
            printed.append(field.label)
        if not rule.groups and not rule.is_yes_or_no:
            printed += [label for code, label in field.options.items() if code not in rule.leave_out]
    if word := checker.study.revealing_word_in(". ".join(printed)):
        yield f"it prints the revealing word '{word}', {NEEDS_THE_KEY}, or that left out"


def _table_mistakes(reporting: "Reporting") -> Mistakes:
    for title in repeated(table.title for table in reporting.tables):
        yield "tables", f"two tables have the title '{title}'"
    for position, table in enumerate(reporting.tables, start=1):
        for name in repeated(table.measures):
            yield f"tables[{position}].measures", f"names '{name}' twice"


def _dose_mistakes(reporting: "Reporting") -> Mistakes:
    if reporting.dose is None:
        return
    rules = reporting.rules()
    for name in reporting.dose.findings:
        if not rules[name].is_yes_or_no:
            yield "dose.findings", f"'{name}' is not a yes or no, as 'when', 'any_of' or 'yes_above' gives"
        elif rules[name].reveals_arm:
            yield "dose.findings", f"'{name}' reveals the arm"
    for code in reporting.dose.events:
        if code not in reporting.special_interest:
            yield "dose.events", unknown("event of special interest", code, reporting.special_interest)


def _mark_mistakes(checker: ReferenceChecker, reporting: "Reporting") -> Mistakes:
    marks = reporting.subject_profiles.marks
    for label in repeated(mark.label for mark in marks):
        yield "subject_profiles.marks", f"two marks have the label '{label}'"
    for position, mark in enumerate(marks, start=1):
        key = f"subject_profiles.marks[{position}]"
        field = checker.field_named(mark.date)
        if field is None:
            yield key, unknown("field", mark.date, checker.form_by_field)
            continue
        form = checker.form_by_field[mark.date]
        if field.type not in ("date", "partial_date", "datetime"):
            yield key, f"'{mark.date}' is not a date"
        if form.name == SESSION or checker.study.revealing_word_in(mark.label):
            yield key, "would show which treatment a letter stands for"
        if mark.when:
            for message in _condition_mistakes(checker, mark.when, form):
                yield key, message
