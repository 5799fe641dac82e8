"""The forms for activating a site and for recording its delegations, training and documents."""

from datetime import datetime
from typing import Any

from django import forms

from hobit.trial.models import Site
from hobit.trial.times import instants_at
from hobit.web.forms import PlainForm, ReasonField
from regulatory.definition import Requirement, current_requirements
from regulatory.models import MAX_REFERENCE_LENGTH, VERSION_DIGITS, VERSION_PLACES, Task
from regulatory.readiness import Readiness
from regulatory.validity import Period, Validity

# Outside these years a date is a slip, and may not convert to UTC.
FIRST_YEAR = 1900
LAST_YEAR = 2199
# The names of the two fields that hold a period's first day and its last.
FieldNames = tuple[str, str]
DELEGATION_FIELDS = {
    Task.RANDOMIZE: ("valid_from", "valid_until"),
    Task.CONSENT: ("consent_from", "consent_until"),
    Task.INTERVIEW: ("interview_from", "interview_until"),
    Task.SIGN: ("sign_from", "sign_until"),
}


class DateField(forms.DateField):
    widget = forms.TextInput({"type": "date"})
    # 03/04/2026 differs between the US and Canada.
    input_formats = ["%Y-%m-%d"]
    default_error_messages = {"invalid": "Type the date as year-month-day, such as 2026-03-14."}


class ActivationForm(PlainForm):
    reason = ReasonField(
        help_text="Shown to everyone who can see this site's file. The site's staff are notified by email."
    )


def _document_choices() -> list[tuple[str, str]]:
    choices = [("", "Choose a document")]
    for document in current_requirements().documents:
        choices.append((document.name, document.label))
    return choices


class EndDelegationForm(PlainForm):
    field_order = ["task", "reason"]

    reason = ReasonField()

    def __init__(self, *args: Any, tasks: list[Task], **options: Any) -> None:
        super().__init__(*args, **options)
        choices = [("", "All of them")]
        for task in tasks:
            choices.append((task.value, f"Only to {task.label}"))
        self.fields["task"] = forms.TypedChoiceField(
            label="Which delegation?", choices=choices, coerce=Task, empty_value=None, required=False
        )
        self.order_fields(self.field_order)


class IrbWithdrawalForm(PlainForm):
    day = DateField(label="Date when the site learned of it")
    time = forms.TimeField(
        label="Time when the site learned of it",
        input_formats=["%H:%M", "%H%M"],
        widget=forms.TextInput({"autocomplete": "off"}),
        error_messages={"invalid": "Type the time on the 24-hour clock, such as 14:30."},
    )
    reason = ReasonField(label="The IRB's reason", help_text="Do not name a subject or a treatment.")

    def __init__(self, *args: Any, site: Site, **options: Any) -> None:
        super().__init__(*args, **options)
        self._site = site
        self.fields["time"].help_text = f"On the 24-hour clock, in the site's time zone ({site.time_zone})."

    def clean(self) -> dict[str, Any]:
        """Replace `day` and `time` with one instant, `learned_at`."""
        day = self.cleaned_data.pop("day", None)
        time = self.cleaned_data.pop("time", None)
        if day is None or time is None:
            return self.cleaned_data
        if not FIRST_YEAR <= day.year <= LAST_YEAR:
            raise forms.ValidationError({"day": "Check the year."})
        instants = instants_at(datetime.combine(day, time), self._site.zone)
        if not instants:
            message = f"There was no {time:%H:%M} that night: the clocks went forward. Check the time."
            raise forms.ValidationError({"time": message})
        # When the clocks go back, a time comes twice. The earlier one makes no deadline too late.
        self.cleaned_data["learned_at"] = min(instants)
        return self.cleaned_data


class DocumentForm(PlainForm):
    name = forms.ChoiceField(label="Document", choices=_document_choices)
    reference = forms.CharField(label="Reference or version", max_length=MAX_REFERENCE_LENGTH)
    valid_from = DateField(help_text="From this day it replaces any earlier version.")
    valid_until = DateField(required=False)
    version = forms.DecimalField(
        label="Version number of a consent form",
        required=False,
        min_value=0,
        max_digits=VERSION_DIGITS,
        decimal_places=VERSION_PLACES,
        widget=forms.TextInput({"inputmode": "decimal"}),
        help_text="As printed on it, such as 2.1. Each subject's consent is checked against it.",
    )
    needs_reconsent = forms.BooleanField(
        label="Subjects must consent again",
        required=False,
        help_text="For a changed consent form that the IRB wants subjects in the trial to sign too.",
    )

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        sentences = ["Leave blank if it has no end date."]
        for document in current_requirements().documents:
            if document.valid_months:
                sentences.append(f"{document.label} then lasts {document.valid_months} months.")
        self.fields["valid_until"].help_text = " ".join(sentences)


class QualificationForm(PlainForm):
    """A pair of dates for each delegation and each course. A blank pair records nothing."""

    def __init__(self, *args: Any, readiness: Readiness, **options: Any) -> None:
        super().__init__(*args, **options)
        self._pairs: list[tuple[Validity, FieldNames]] = []
        for task, validity in readiness.delegations.items():
            self._add_pair(validity, DELEGATION_FIELDS[task], "From", "Until", "Leave blank for no end date.")
        for course, validity in readiness.training:
            self._add_pair(
                validity, _course_fields(course), "Completed on", "Expires on", _expiry_hint(course)
            )

    def pairs(self) -> list[dict[str, Any]]:
        """Return each requirement's validity with its two date fields, for the template."""
        pairs = []
        for validity, (first_field, last_field) in self._pairs:
            pairs.append({"validity": validity, "fields": [self[first_field], self[last_field]]})
        return pairs

    def delegations(self) -> dict[Task, Period]:
        """Return the period that was entered for each task."""
        periods = {}
        for task, names in DELEGATION_FIELDS.items():
            period = self._period(names)
            if period:
                periods[task] = period
        return periods

    def courses(self) -> dict[str, Period]:
        """Return the period that was entered for each course, by the course's name."""
        periods = {}
        for course in current_requirements().courses:
            period = self._period(_course_fields(course))
            if period:
                periods[course.name] = period
        return periods

    def clean(self) -> dict[str, Any]:
        for _, (first_field, last_field) in self._pairs:
            is_first_blank = not self.cleaned_data.get(first_field) and first_field not in self.errors
            if is_first_blank and self.cleaned_data.get(last_field):
                self.add_error(first_field, "Give this date too.")
        if not self.errors and not self.delegations() and not self.courses():
            raise forms.ValidationError("Give the date of the delegation or of a course.")
        return self.cleaned_data

    def _add_pair(
        self, validity: Validity, names: FieldNames, first_label: str, last_label: str, hint: str
    ) -> None:
        first_field, last_field = names
        self.fields[first_field] = DateField(label=first_label, required=False)
        self.fields[last_field] = DateField(label=last_label, required=False, help_text=hint)
        self._pairs.append((validity, names))

    def _period(self, names: FieldNames) -> Period | None:
        first_field, last_field = names
        first_day = self.cleaned_data.get(first_field)
        if first_day is None:
            return None
        return first_day, self.cleaned_data.get(last_field)


def _course_fields(course: Requirement) -> FieldNames:
    return f"{course.name}-completed", f"{course.name}-expires"


def _expiry_hint(course: Requirement) -> str:
    if course.valid_months:
        return f"Leave blank for {course.valid_months} months."
    return "Leave blank if it does not expire."
