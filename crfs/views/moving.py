"""The page that moves a subject to another site."""

from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse

from crfs.actions.moving import move_subject
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.trial.models import Site
from hobit.trial.selectors import subject_or_404
from hobit.web.forms import PlainForm, ReasonField, attempt
from hobit.web.identifier_warning import WarnsOfIdentifiers


class MoveForm(WarnsOfIdentifiers, PlainForm):
    site = forms.ModelChoiceField(
        Site.objects.all(), label="New site", to_field_name="number", empty_label="Choose a site"
    )
    reason = ReasonField()


@access(Permission.MOVE_SUBJECTS)
def move(request: SignedInRequest, study_id: str) -> HttpResponse:
    subject = subject_or_404(request.user, study_id, Permission.MOVE_SUBJECTS)
    form = MoveForm.of(request)
    back = reverse("subject", args=[study_id])

    def act(entered: dict[str, Any]) -> None:
        move_subject(subject=subject, by=request.user, **entered)

    if attempt(form, act):
        messages.success(request, f"{subject} is now at {subject.site}. Both sites have been notified.")
        return redirect(back)
    return render(request, "crfs/move.html", {"subject": subject, "form": form, "back": back})
