from typing import Any

from django import forms

from hobit.web.forms import PlainForm, ReasonField
from regulatory.cover import Cover, Period
from regulatory.definition import Requirement, current_requirements
from regulatory.models import MAX_REFERENCE_LENGTH, VERSION_DIGITS, VERSION_PLACES, Task
from regulatory.readiness import Readiness

# The inputs for a first day and a last.
Keys = tuple[str, str]
DELEGATION_KEYS = {
    Task.RANDOMIZE: ("valid_from", "valid_until"),
    Task.CONSENT: ("consent_from", "consent_until"),
}


class DateField(forms.DateField):
    widget = forms.TextInput({"type": "date"})
    # 03/04/2026 differs between the US and Canada.
    input_formats = ["%Y-%m-%d"]
    default_error_messages = {"invalid": "Type the date as year-month-day, such as 2026-03-14."}


class ActivationForm(PlainForm):
    reason = ReasonField(help_text="Seen by all who see this site's file. The site's staff are told by mail.")


class EndDelegationForm(PlainForm):
    task = forms.TypedChoiceField(
        label="Which delegation?",
        choices=[("", "All of them"), *((task.value, f"Only to {task.label}") for task in Task)],
        coerce=Task,
        empty_value=None,
        required=False,
    )
    reason = ReasonField()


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
        limited = [each for each in current_requirements().documents if each.valid_months]
        self.fields["valid_until"].help_text = " ".join(
            [
                "Leave blank if it has no end date.",
                *(f"{each.label} then lasts {each.valid_months} months." for each in limited),
            ]
        )


class QualificationForm(PlainForm):
    """A pair of dates for each delegation and each course. A blank pair records nothing."""

    def __init__(self, *args: Any, readiness: Readiness, **options: Any) -> None:
        super().__init__(*args, **options)
        self._pairs: list[tuple[Cover, Keys]] = []
        for task, cover in readiness.delegations.items():
            self._add_pair(cover, DELEGATION_KEYS[task], "From", "Until", "Leave blank for no end date.")
        for course, cover in zip(current_requirements().courses, readiness.training, strict=True):
            self._add_pair(cover, _course_keys(course), "Completed on", "Expires on", _if_blank(course))

    def pairs(self) -> list[dict[str, Any]]:
        return [{"cover": cover, "fields": [self[key] for key in keys]} for cover, keys in self._pairs]

    def delegations(self) -> dict[Task, Period]:
        return {task: period for task, keys in DELEGATION_KEYS.items() if (period := self._period(keys))}

    def courses(self) -> dict[str, Period]:
        listed = current_requirements().courses
        return {course.name: period for course in listed if (period := self._period(_course_keys(course)))}

    def clean(self) -> dict[str, Any]:
        for _, (first, last) in self._pairs:
            if self.cleaned_data.get(last) and not self.cleaned_data.get(first) and first not in self.errors:
                self.add_error(first, "Give this date too.")
        if not self.errors and not self.delegations() and not self.courses():
            raise forms.ValidationError("Give the date of the delegation or of a course.")
        return self.cleaned_data

    def _add_pair(self, cover: Cover, keys: Keys, first_label: str, last_label: str, hint: str) -> None:
        first, last = keys
        self.fields[first] = DateField(label=first_label, required=False)
        self.fields[last] = DateField(label=last_label, required=False, help_text=hint)
        self._pairs.append((cover, keys))

    def _period(self, keys: Keys) -> Period | None:
        first, last = (self.cleaned_data.get(key) for key in keys)
        return (first, last) if first else None


def _course_keys(course: Requirement) -> Keys:
    return f"{course.name}-completed", f"{course.name}-expires"


def _if_blank(course: Requirement) -> str:
    if course.valid_months:
        return f"Leave blank for {course.valid_months} months."
    return "Leave blank if it does not expire."
