from typing import Any
from uuid import UUID

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from crfs.casebooks.catalog import installed_forms
from crfs.definitions.permissions import TO_ENTER
from exchange.imports.actions import MOST_RECORDS, Preview, apply_import, preview_import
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

    def offer(self, user: User) -> None:
        catalog = installed_forms()
        known = (catalog.current(name) for name in catalog.current_keys if catalog.visits_of(name))
        theirs = sorted(
            (each for each in known if can_somewhere(user, TO_ENTER[each.owner])), key=lambda each: each.title
        )
        visits = [each for each in catalog.study.visits if any(form.name in each.forms for form in theirs)]
        self.fields["form"] = forms.ChoiceField(
            choices=[("", "Choose"), *((each.name, each.title) for each in theirs)]
        )
        self.fields["visit"] = forms.ChoiceField(
            required=False,
            choices=[("", "As the file says"), *((each.name, each.label) for each in visits)],
            help_text="For rows that name none",
        )


@access(Permission.IMPORT)
def upload(request: SignedInRequest) -> HttpResponse:
    form, previews = (
        UploadForm.of(request, files=request.FILES if request.method == "POST" else None),
        list[Preview](),
    )
    form.offer(request.user)

    def preview(typed: dict[str, Any]) -> None:
        file = typed.pop("file")
        try:
            previews.append(
                preview_import(
                    data=file.read(limits.MAX_BYTES + 1), file_name=file.name, by=request.user, **typed
                )
            )
        except TableError as error:
            raise Refused(str(error)) from None

    context: dict[str, Any] = {"form": form, "reason_form": ReasonForm(), "most_problems": MOST_PROBLEMS}
    if attempt(form, preview):
        [found] = previews
        context |= {
            "preview": found,
            "outcomes": found.outcomes[:RECORDS_SHOWN],
            "values": sum(len(each.changes) for each in found.outcomes),
        }
    return render(request, "exchange/import.html", context)


@access(Permission.IMPORT)
def confirm(request: SignedInRequest, key: UUID) -> HttpResponse:
    planned, form = get_object_or_404(Import, key=key, by=request.user), ReasonForm.of(request)
    if planned.applied_at or attempt(
        form, lambda typed: apply_import(planned=planned, reason=typed["reason"], by=request.user)
    ):
        messages.success(request, f"Imported {planned.file_name}. Records changed: {len(planned.edits)}.")
        return redirect("import")
    return render(request, "exchange/confirm_import.html", {"planned": planned, "form": form})
