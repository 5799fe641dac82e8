"""The pages that preview an import and confirm it."""

from typing import Any
from uuid import UUID

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from crfs.casebooks.catalog import installed_forms
from crfs.definitions.permissions import TO_ENTER
from exchange.imports.actions import MOST_RECORDS, apply_import, preview_import
from exchange.imports.planning import MOST_PROBLEMS
from exchange.models import Import
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can_somewhere
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.tables import TableError, limits
from hobit.web.forms import PlainForm, ReasonForm, attempt

RECORDS_SHOWN = 200


class UploadForm(PlainForm):
    form = forms.ChoiceField()
    visit = forms.ChoiceField(required=False)
    file = forms.FileField(
        help_text=f"CSV or XLSX, up to {limits.MAX_BYTES // limits.MEGABYTE} MB and {MOST_RECORDS:,} records"
    )
    submit = forms.BooleanField(label="Submit the forms that are then complete", required=False, initial=True)

    def set_choices(self, user: User) -> None:
        """Offers the forms that the user may enter, and the visits that have one of them."""
        catalog = installed_forms()
        scheduled = [catalog.current(name) for name in catalog.current_keys if catalog.visits_of(name)]
        allowed = [form for form in scheduled if can_somewhere(user, TO_ENTER[form.owner])]
        allowed.sort(key=lambda form: form.title)
        form_choices = [(form.name, form.title) for form in allowed]
        self.fields["form"] = forms.ChoiceField(choices=[("", "Choose"), *form_choices])

        allowed_names = {form.name for form in allowed}
        visits = [visit for visit in catalog.study.visits if allowed_names.intersection(visit.forms)]
        visit_choices = [(visit.name, visit.label) for visit in visits]
        self.fields["visit"] = forms.ChoiceField(
            required=False,
            choices=[("", "As the file says"), *visit_choices],
            help_text="Used for rows that do not name a visit",
        )


@access(Permission.IMPORT)
def upload(request: SignedInRequest) -> HttpResponse:
    files = request.FILES if request.method == "POST" else None
    form = UploadForm.of(request, files=files)
    form.set_choices(request.user)
    context: dict[str, Any] = {"form": form, "reason_form": ReasonForm(), "most_problems": MOST_PROBLEMS}

    def add_preview(typed: dict[str, Any]) -> None:
        file = typed.pop("file")
        # One byte past the limit, so that the reader can tell that a file is too large.
        data = file.read(limits.MAX_BYTES + 1)
        try:
            preview = preview_import(data=data, file_name=file.name, by=request.user, **typed)
        except TableError as error:
            raise Refused(str(error)) from None
        context["preview"] = preview
        context["outcomes"] = preview.outcomes[:RECORDS_SHOWN]
        context["values"] = sum(len(outcome.changes) for outcome in preview.outcomes)

    attempt(form, add_preview)
    return render(request, "exchange/import.html", context)


@access(Permission.IMPORT)
def confirm(request: SignedInRequest, key: UUID) -> HttpResponse:
    planned = get_object_or_404(Import, key=key, by=request.user)
    form = ReasonForm.of(request)

    def save(typed: dict[str, Any]) -> None:
        apply_import(planned=planned, reason=typed["reason"], by=request.user)

    if planned.applied_at or attempt(form, save):
        messages.success(request, f"Imported {planned.file_name}. Records changed: {len(planned.edits)}.")
        return redirect("import")
    return render(request, "exchange/confirm_import.html", {"planned": planned, "form": form})
