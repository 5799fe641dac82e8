from datetime import date
from typing import Any

from django import forms

from hobit.pages import PlainForm, ReasonField
from hobit.regulatory.definition import Requirement, current_requirements
from hobit.regulatory.models import MAX_REFERENCE_LENGTH
from hobit.regulatory.readiness import Readiness


class DateField(forms.DateField):
    widget = forms.TextInput({"type": "date"})
    # 03/04/2026 differs between the US and Canada.
    input_formats = ["%Y-%m-%d"]
    default_error_messages = {"invalid": "Type the date as year-month-day, such as 2026-03-14."}


class ActivationForm(PlainForm):
    reason = ReasonField(help_text="Seen by all who see this site's file. The site's staff are told by mail.")


class DocumentForm(PlainForm):
    name = forms.ChoiceField(
        label="Document",
        choices=lambda: [
            ("", "Choose a document"),
            *((each.name, each.label) for each in current_requirements().documents),
        ],
    )
    reference = forms.CharField(label="Reference or version", max_length=MAX_REFERENCE_LENGTH)
    valid_from = DateField(help_text="From this day it replaces any earlier version.")
    valid_until = DateField(required=False)

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        limited = [each for each in current_requirements().documents if each.valid_months]
        self.fields["valid_until"].help_text = " ".join(
            [
                "Leave blank if it has no end date.",
                *(f"{each.label} then lasts {each.valid_months} months." for each in limited),
            ]
        )


class QualificationForm(PlainForm):
    """A pair of dates for the delegation and for each course. A blank pair records nothing."""

    def __init__(self, *args: Any, readiness: Readiness, **options: Any) -> None:
        super().__init__(*args, **options)
        self.covers = readiness.covers
        self._add_pair("", "From", "Until", "Leave blank for no end date.")
        for course in current_requirements().courses:
            self._add_pair(course.name, "Completed on", "Expires on", _if_blank(course))

    def pairs(self) -> list[dict[str, Any]]:
        return [{"cover": each, "fields": [self[key] for key in _keys(each.name)]} for each in self.covers]

    def periods(self) -> dict[str, tuple[date, date | None]]:
        """By course, with "" for the delegation."""
        given = {each.name: [self.cleaned_data.get(key) for key in _keys(each.name)] for each in self.covers}
        return {name: (first, last) for name, (first, last) in given.items() if first}

    def clean(self) -> dict[str, Any]:
        for first, last in (_keys(each.name) for each in self.covers):
            if self.cleaned_data.get(last) and not self.cleaned_data.get(first) and first not in self.errors:
                self.add_error(first, "Give this date too.")
        if not self.errors and not self.periods():
            raise forms.ValidationError("Give the date of the delegation or of a course.")
        return self.cleaned_data

    def _add_pair(self, name: str, first_label: str, last_label: str, hint: str) -> None:
        first, last = _keys(name)
        self.fields[first] = DateField(label=first_label, required=False)
        self.fields[last] = DateField(label=last_label, required=False, help_text=hint)


def _keys(course: str) -> tuple[str, str]:
    return (f"{course}-completed", f"{course}-expires") if course else ("valid_from", "valid_until")


def _if_blank(course: Requirement) -> str:
    if course.valid_months:
        return f"Leave blank for {course.valid_months} months."
    return "Leave blank if it does not expire."
