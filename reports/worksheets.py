"""Blank forms, to be filled in on paper."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from crfs.definitions.schema import MISSING_REASONS, Field, Form, Group
from crfs.definitions.values import show_bounds
from crfs.expressions import parse
from hobit.documents.pdf import render_blank_pdf
from hobit.trial.study.schema import Study

BLANK_ROWS = 2
# A standard instrument numbers its own questions, as in "2a. Does ...".
OWN_NUMBER = re.compile(r"(\d+[a-z]?)\. ")
DATE_HINTS = {
    "date": "year – month – day",
    "partial_date": "year – month – day",
    "datetime": "year – month – day, 24-hour time",
}
AS_FAR_AS_KNOWN = ", as far as known"


@dataclass(frozen=True)
class Question:
    """One field as it is printed, with its check boxes and the condition under which it is asked."""

    field: Field
    number: str
    label: str
    boxes: list[str]
    hint: str
    condition: str


def render_worksheets(study: Study, forms: Iterable[Form], *, synthetic: bool) -> bytes:
    """Return one PDF with a blank worksheet for each form, in the order of the visits."""
    order: list[str] = []
    for visit in study.visits:
        order += visit.forms
    sheets = []
    for form in sorted(forms, key=lambda form: order.index(form.name)):
        visits = [visit.label for visit in study.visits if form.name in visit.forms]
        sheets.append({"form": form, "visits": visits, "parts": list(_parts(form))})
    return render_blank_pdf("reports/worksheets_pdf.html", {"sheets": sheets, "synthetic": synthetic})


def _parts(form: Form) -> Iterator[dict[str, object]]:
    """Yield the form's questions and groups, without calculated fields or headings left empty by that."""
    heading = ""
    for part in form.parts:
        if isinstance(part, Group):
            yield _group_part(form, part)
            heading = ""
            continue
        heading = part.section or heading
        if not part.calculation:
            yield {"heading": heading, "questions": [_question(form, part)]}
            heading = ""


def _group_part(form: Form, part: Group) -> dict[str, object]:
    """Return a repeating group's questions, with a label for each blank row."""
    fields = form.fields_of(part)
    if part.periods:
        rows = [
            f"{period * part.period_minutes} to {(period + 1) * part.period_minutes} min"
            for period in range(part.periods)
        ]
    else:
        rows = [""] * (part.hours or BLANK_ROWS)
    questions = [_question(form, field) for field in fields if not field.calculation]
    condition = _condition(form, part.show_if)
    return {
        "heading": part.label,
        "group": part,
        "rows": rows,
        "questions": questions,
        "condition": condition,
    }


def _question(form: Form, field: Field) -> Question:
    number = _number(form, field.name)
    missing_reasons = [MISSING_REASONS[reason] for reason in form.reasons_for(field)]
    return Question(
        field=field,
        number=number,
        label=field.label.removeprefix(f"{number}. "),
        boxes=[*field.options.values(), *missing_reasons],
        hint=_hint(field),
        condition=_condition(form, field.show_if),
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


def _number(form: Form, name: str) -> str:
    """Return the question's number. If some labels carry their own numbers, the others get none."""
    if any(OWN_NUMBER.match(field.label) for field in form.fields):
        own = OWN_NUMBER.match(form.by_name[name].label)
        return own[1] if own else ""
    asked = [field.name for field in form.fields if not field.calculation]
    return str(asked.index(name) + 1)


def _condition(form: Form, source: str) -> str:
    """Return a `show_if` expression in words, with question numbers for names and labels for codes."""
    if not source:
        return ""
    for reference in parse(source).references:
        field = form.by_name.get(reference.field)
        if field is None:
            # The field is on another form, so it has no number here.
            source = source.replace(str(reference), reference.field.replace("_", " "))
            continue
        number = "" if field.calculation else _number(form, field.name)
        question = f"Q{number}" if number else f"“{field.label}”"
        if reference.code:
            checked = f"{question} has “{field.options[reference.code]}”"
            source = source.replace(f"{reference} = 1", checked).replace(f"{reference} = '1'", checked)
        for code, label in field.options.items():
            source = source.replace(f"{reference} = '{code}'", f"{question} is “{label}”")
            source = source.replace(f"{reference} <> '{code}'", f"{question} is not “{label}”")
        source = source.replace(str(reference), question)
    source = source.replace("<> ''", "is given").replace("= ''", "is blank")
    return " ".join(source.split())
