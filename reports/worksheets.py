"""Blank forms, to be filled in on paper."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from crfs.definitions.schema import MISSING_REASONS, Field, Form, Group
from crfs.definitions.values import show_bounds
from crfs.display.skip_rules import SkipRule, skip_rule
from crfs.display.skip_rules.questions import Questions, question_number
from hobit.documents.pdf import render_blank_pdf
from hobit.trial.study.schema import Study

BLANK_ROWS = 2
DATE_HINTS = {
    "date": "year – month – day",
    "partial_date": "year – month – day",
    "datetime": "year – month – day, 24-hour time",
}
AS_FAR_AS_KNOWN = ", as far as known"


@dataclass(frozen=True)
class Question:
    """One field as it is printed, with its check boxes and the rule for when to answer it."""

    field: Field
    number: str
    label: str
    boxes: list[str]
    hint: str
    rule: SkipRule | None


def render_worksheets(
    study: Study, forms: Iterable[Form], *, synthetic: bool, other_forms: Iterable[Form] = ()
) -> bytes:
    """Return one PDF with a blank worksheet for each form, in the order of the visits.

    `other_forms` are not printed. They let a skip rule name a question on one of them.
    """
    order: list[str] = []
    for visit in study.visits:
        order += visit.forms
    printed_forms = sorted(forms, key=lambda form: order.index(form.name))
    known_forms = [*printed_forms, *other_forms]
    sheets = []
    for form in printed_forms:
        visits = [visit.label for visit in study.visits if form.name in visit.forms]
        parts = list(_parts(Questions(study, form, known_forms)))
        sheets.append({"form": form, "visits": visits, "parts": parts})
    return render_blank_pdf("reports/worksheets_pdf.html", {"sheets": sheets, "synthetic": synthetic})


def _parts(questions: Questions) -> Iterator[dict[str, object]]:
    """Yield the form's questions and groups, without calculated fields or headings left empty by that."""
    heading = ""
    for part in questions.form.parts:
        if isinstance(part, Group):
            yield _group_part(questions, part)
            heading = ""
            continue
        heading = part.section or heading
        if not part.calculation:
            yield {"heading": heading, "questions": [_question(questions, part)]}
            heading = ""


def _group_part(questions: Questions, part: Group) -> dict[str, object]:
    """Return a repeating group's questions, with a label for each blank row."""
    fields = questions.form.fields_of(part)
    if part.periods:
        rows = [
            f"{period * part.period_minutes} to {(period + 1) * part.period_minutes} min"
            for period in range(part.periods)
        ]
    else:
        rows = [""] * (part.hours or BLANK_ROWS)
    from_a_row = replace(questions, group=part.name)
    return {
        "heading": part.label,
        "group": part,
        "rows": rows,
        "questions": [_question(from_a_row, field) for field in fields if not field.calculation],
        "rule": skip_rule(part.show_if, questions),
    }


def _question(questions: Questions, field: Field) -> Question:
    form = questions.form
    number = question_number(form, field)
    missing_reasons = [MISSING_REASONS[reason] for reason in form.reasons_for(field)]
    return Question(
        field=field,
        number=number,
        label=field.label.removeprefix(f"{number}. "),
        boxes=[*field.options.values(), *missing_reasons],
        hint=_hint(field),
        rule=skip_rule(field.show_if, questions),
    )


def _hint(field: Field) -> str:
    """Return what is printed under the blank: the format of a date, or a number's range and units."""
    bounds = field.range or field.limits
    if field.type in DATE_HINTS:
        hint = DATE_HINTS[field.type]
    elif bounds:
        hint = " or ".join(show_bounds(field, bounds, unit) for unit in field.units)
    else:
        hint = " or ".join(field.units)
    if field.partial or field.type == "partial_date":
        hint += AS_FAR_AS_KNOWN
    return hint
