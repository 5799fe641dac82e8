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
BLANKS = {
    "date": "year – month – day",
    "partial_date": "year – month – day",
    "datetime": "year – month – day, 24-hour time",
}
AS_FAR_AS_KNOWN = ", as far as known"


@dataclass(frozen=True)
class Question:
    field: Field
    number: str
    label: str
    boxes: list[str]
    hint: str
    condition: str


def render_worksheets(study: Study, forms: Iterable[Form], *, synthetic: bool) -> bytes:
    """In the order of the visits."""
    order = list(dict.fromkeys(name for visit in study.visits for name in visit.forms))
    sheets = [
        {
            "form": form,
            "visits": [visit.label for visit in study.visits if form.name in visit.forms],
            "parts": list(_parts(form)),
        }
        for form in sorted(forms, key=lambda form: order.index(form.name))
    ]
    return render_blank_pdf("reports/worksheets_pdf.html", {"sheets": sheets, "synthetic": synthetic})


def _parts(form: Form) -> Iterator[dict[str, object]]:
    """Calculated fields are left out, and so is a heading with nothing else under it."""
    heading = ""
    for part in form.parts:
        if isinstance(part, Group):
            yield _rows(form, part)
            heading = ""
            continue
        heading = part.section or heading
        if not part.calculation:
            yield {"heading": heading, "questions": [_question(form, part)]}
            heading = ""


def _rows(form: Form, part: Group) -> dict[str, object]:
    fields = form.fields_of(part)
    if part.periods:
        rows = [
            f"{each * part.period_minutes} to {(each + 1) * part.period_minutes} min"
            for each in range(part.periods)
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
    bounds = field.range or field.limits
    ranges = (
        " or ".join(show_bounds(field, bounds, unit) for unit in field.units)
        if bounds
        else " or ".join(field.units)
    )
    hint = BLANKS.get(field.type, ranges)
    if field.partial or field.type == "partial_date":
        hint += AS_FAR_AS_KNOWN
    number = _number(form, field.name)
    return Question(
        field,
        number,
        field.label.removeprefix(f"{number}. "),
        [*field.options.values(), *(MISSING_REASONS[reason] for reason in form.reasons_for(field))],
        hint,
        _condition(form, field.show_if),
    )


def _number(form: Form, name: str) -> str:
    """Where labels carry their own numbers, the other questions get none."""
    if any(OWN_NUMBER.match(field.label) for field in form.fields):
        own = OWN_NUMBER.match(form.by_name[name].label)
        return own[1] if own else ""
    return str([field.name for field in form.fields if not field.calculation].index(name) + 1)


def _condition(form: Form, source: str) -> str:
    """The expression, with question numbers for names and labels for codes."""
    if not source:
        return ""
    for reference in parse(source).references:
        if (field := form.by_name.get(reference.field)) is None:
            source = source.replace(str(reference), reference.field.replace("_", " "))
            continue
        number = "" if field.calculation else _number(form, field.name)
        question = f"Q{number}" if number else f"“{field.label}”"
        if reference.code:
            ticked = f"{question} has “{field.options[reference.code]}”"
            source = source.replace(f"{reference} = 1", ticked).replace(f"{reference} = '1'", ticked)
        for code, label in field.options.items():
            source = source.replace(f"{reference} = '{code}'", f"{question} is “{label}”")
            source = source.replace(f"{reference} <> '{code}'", f"{question} is not “{label}”")
        source = source.replace(str(reference), question)
    return " ".join(source.replace("<> ''", "is given").replace("= ''", "is blank").split())
