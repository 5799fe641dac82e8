"""How a paper form numbers its questions, and what it calls each thing that an expression can read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from crfs.definitions.schema import MISSING_REASONS, YES_OR_NO, Field, Form
from crfs.expressions import Reference
from crfs.expressions.grammar import read
from hobit.trial.study.schema import Study

# A standard instrument numbers its own questions, as in "2a. Does ...".
OWN_NUMBER = re.compile(r"(\d+[a-z]?)\. ")
VISIT_NAME = "visit_name"
BUILT_IN_TIMES = {
    "randomized_at": "the time of randomization",
    "window_opens": "the start of the visit's window",
    "window_closes": "the end of the visit's window",
}
# The rules of the grammar whose value is true or false.
LOGICAL_RULES = ("either", "both", "opposite", "comparison")


class NoWords(Exception):
    """A part of the expression cannot be said both plainly and exactly."""


@dataclass(frozen=True)
class Question:
    """What one reference reads: a field, one box of a field, or a built-in value, which has no `field`."""

    reference: Reference
    name: str
    field: Field | None
    # The label of every value that it can have, by code. It is empty for a number, a date or a text.
    options: Mapping[str, str]
    # The labels of the boxes such as "Unknown", which an expression reads as a blank.
    missing_reasons: Sequence[str] = ()
    # Whether it has a value for each row of a group, or for each record of a form.
    is_column: bool = False
    is_on_this_sheet: bool = False

    @property
    def states(self) -> frozenset[str | None]:
        """Each code that it can have, and None if it can be blank."""
        if self.reference.field == VISIT_NAME:
            return frozenset(self.options)
        return frozenset([*self.options, None])


@dataclass(frozen=True)
class Questions:
    """The study's questions, as seen from one form, and from inside a row of `group` if there is one."""

    study: Study
    form: Form
    other_forms: Sequence[Form]
    group: str | None = None

    def find(self, reference: Reference) -> Question:
        """Return what the reference reads, or raise NoWords if its form is not known."""
        if reference.field == VISIT_NAME:
            return Question(reference, "this visit", None, self._possible_visits(reference))
        if reference.field in BUILT_IN_TIMES:
            return Question(reference, BUILT_IN_TIMES[reference.field] + self._for_visit(reference), None, {})

        form = self._form_with(reference.field)
        field = form.by_name[reference.field]
        is_on_this_sheet = form is self.form and (
            not reference.visit or list(self._visits_of_form()) == [reference.visit]
        )
        if is_on_this_sheet:
            name = _name_on_sheet(form, field)
            is_column = field.group not in (None, self.group)
        else:
            name = f"“{field.label}” on the form “{form.title}”{self._for_visit(reference)}"
            is_column = bool(field.group) or form.repeats
        return Question(
            reference=reference,
            name=name,
            field=field,
            options=_options(field),
            missing_reasons=[MISSING_REASONS[reason] for reason in form.reasons_for(field)],
            is_column=is_column,
            is_on_this_sheet=is_on_this_sheet,
        )

    def name_of(self, reference: Reference) -> str:
        """Return what to call the reference, even if its form is not known."""
        try:
            return self.find(reference).name
        except NoWords:
            return "another form"

    def _form_with(self, field_name: str) -> Form:
        for form in (self.form, *self.other_forms):
            if field_name in form.by_name:
                return form
        raise NoWords

    def _visits_of_form(self) -> dict[str, str]:
        """Return the label of each visit that has this form, by the visit's name."""
        return {visit.name: visit.label for visit in self.study.visits if self.form.name in visit.forms}

    def _possible_visits(self, reference: Reference) -> dict[str, str]:
        if reference.visit:
            return {reference.visit: reference.visit}
        return self._visits_of_form()

    def _for_visit(self, reference: Reference) -> str:
        visit = self.study.visit(reference.visit or "")
        return f" for “{visit.label}”" if visit else ""


def question_number(form: Form, field: Field) -> str:
    """Return a typed field's number. If some labels carry their own numbers, the others get none."""
    if any(OWN_NUMBER.match(other.label) for other in form.fields):
        own = OWN_NUMBER.match(field.label)
        return own[1] if own else ""
    asked = [other.name for other in form.fields if not other.calculation]
    return str(asked.index(field.name) + 1)


def _name_on_sheet(form: Form, field: Field) -> str:
    if field.calculation:
        return f"the calculated “{field.label}”"
    # A grid's columns are headed by their labels alone.
    is_in_grid = field.group is not None and form.groups_by_name[field.group].is_grid
    number = question_number(form, field)
    if is_in_grid or not number:
        return f"“{field.label}”"
    return f"Q{number}"


def _options(field: Field) -> Mapping[str, str]:
    if field.type == "choices":
        # A reference reads one box, which is checked or not.
        return YES_OR_NO
    if not field.calculation:
        return field.options
    if read(field.calculation).data in LOGICAL_RULES:
        return {code: field.options.get(code, label) for code, label in YES_OR_NO.items()}
    # The choices of any other calculation need not cover all its results.
    return {}
