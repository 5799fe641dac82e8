"""Small forms that are not case report forms, and how a view runs an action on one."""

from collections.abc import Callable
from typing import Any, Self

from django import forms
from django.http import HttpRequest

from hobit.audit.actions import MAX_REASON_LENGTH
from hobit.errors import Refused


class PlainForm(forms.Form):
    """A small form that is not a case report form."""

    template_name = "parts/form.html"

    @classmethod
    def of(cls, request: HttpRequest, **options: Any) -> Self:
        return cls(request.POST if request.method == "POST" else None, **options)


class ReasonField(forms.CharField):
    def __init__(self, **options: Any) -> None:
        super().__init__(max_length=MAX_REASON_LENGTH, widget=forms.Textarea({"rows": 2}), **options)


class ReasonForm(PlainForm):
    reason = ReasonField()


def attempt(form: forms.Form, act: Callable[[dict[str, Any]], object]) -> bool:
    """Run an action on a valid form. A refusal becomes the form's error, beside what was typed."""
    if not form.is_valid():
        return False
    try:
        act(form.cleaned_data)
    except Refused as refusal:
        form.add_error(None, str(refusal))
        return False
    return True
