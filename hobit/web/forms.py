"""Small forms that are not case report forms, and how a view runs an action on one."""

from collections.abc import Callable
from typing import Any, Self

from django import forms
from django.http import HttpRequest

from hobit.audit.actions import MAX_REASON_LENGTH
from hobit.errors import Refused
from hobit.web.identifier_warning import WarnsOfIdentifiers


class PlainForm(forms.Form):
    """A small form that is not a case report form."""

    template_name = "parts/form.html"

    @classmethod
    def of(cls, request: HttpRequest, **options: Any) -> Self:
        """Return the form, bound to the request's data if it is a POST and unbound otherwise."""
        if request.method == "POST":
            return cls(request.POST, **options)
        return cls(None, **options)


class ReasonField(forms.CharField):
    """The reason for a change, as the audit trail stores it."""

    def __init__(self, **options: Any) -> None:
        super().__init__(max_length=MAX_REASON_LENGTH, widget=forms.Textarea({"rows": 2}), **options)


class ReasonForm(PlainForm):
    reason = ReasonField()


class SubjectReasonForm(WarnsOfIdentifiers, ReasonForm):
    """The reason for a change to a subject's records, where a writer might name the patient."""


def attempt(form: forms.Form, act: Callable[[dict[str, Any]], object]) -> bool:
    """Validate the form, call `act` with its cleaned data, and return whether both succeeded.

    If the action refuses, its message becomes the form's error, so that it shows beside what was typed.
    """
    if not form.is_valid():
        return False
    try:
        act(form.cleaned_data)
    except Refused as refusal:
        form.add_error(None, str(refusal))
        return False
    return True
