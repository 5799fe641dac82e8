"""Stored calculated values: what an entry is about to change, and the data manager's page of differences."""

from copy import copy
from dataclasses import dataclass
from typing import Any

from django import forms
from django.contrib import messages
from django.core.paginator import Paginator
from django.db.models import Sum
from django.http import HttpResponse
from django.shortcuts import redirect, render

from crfs.actions.scores import apply_scores, fingerprint
from crfs.casebooks.calculated import encode
from crfs.casebooks.casebook import Sheet
from crfs.casebooks.catalog import installed_forms
from crfs.casebooks.scores import Rescoring, ScoreChange, differing_scores, rescorings_by
from crfs.controls.locks import Locks
from crfs.models import StoredStatus
from crfs.selectors import iter_casebooks
from crfs.views.titles import form_and_visit_title
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.trial.selectors import subjects_for
from hobit.web.forms import PlainForm, ReasonField, attempt

SUBJECTS_AT_A_TIME = 50


class ApplyForm(PlainForm):
    reason = ReasonField(label="Why should the new values replace the stored ones?")
    seen = forms.CharField(widget=forms.HiddenInput)


@dataclass(frozen=True)
class RecordChanges:
    """The calculated values that would change on one record."""

    title: str
    changes: list[ScoreChange]
    is_locked: bool = False


@access(Permission.RESCORE)
def scores(request: SignedInRequest) -> HttpResponse:
    """List the stored calculated values that differ from what the answers give, and offer to replace them."""
    flagged = StoredStatus.objects.filter(differing_scores__gt=0).values("subject")
    waiting = subjects_for(request.user).filter(pk__in=flagged).order_by("enrolled_at")
    page = Paginator(waiting, SUBJECTS_AT_A_TIME).get_page(request.GET.get("page"))
    subjects = list(page)
    catalog = installed_forms()
    casebooks = iter_casebooks(subjects, forms=catalog.calculating_forms, catalog=catalog)
    rescorings = []
    for casebook in casebooks:
        rescorings += differing_scores(casebook)
    seen = fingerprint(rescorings)
    form = ApplyForm.of(request, initial={"seen": seen})

    def act(entered: dict[str, Any]) -> None:
        changed, locked = apply_scores(subjects=subjects, by=request.user, **entered)
        messages.success(request, f"Records with new values: {changed}.")
        if locked:
            messages.warning(request, f"Records left as they were, because they are locked: {locked}.")

    if attempt(form, act):
        return redirect("scores")
    if form.is_bound:
        # The page now shows the current values, so the next attempt is about those.
        form.data = {**request.POST.dict(), "seen": seen}
    # That a subject has a form which reveals the arm is itself telling, so those are only counted.
    listed = [rescoring for rescoring in rescorings if not rescoring.sheet.form.reveals_arm]
    context = {
        "page": page,
        "form": form,
        "rows": [(rescoring.record, _record_changes(rescoring)) for rescoring in listed],
        "unlisted": len(rescorings) - len(listed),
    }
    return render(request, "crfs/scores.html", context)


def home_panel(user: User) -> dict[str, Any] | None:
    total = StoredStatus.objects.aggregate(total=Sum("differing_scores"))["total"]
    return {"total": total} if total else None


def form_panel(user: User, sheet: Sheet) -> dict[str, Any] | None:
    """Show, under a form, the stored values that saving it would change or that already differ."""
    casebook = sheet.casebook
    record = sheet.record
    if casebook.subject.enrolled_at is None or sheet.is_stored:
        return None
    if record is None or not record.is_submitted:
        return None
    if sheet.values == record.values:
        stored_differences = _stored_differences(sheet)
        return {"stored_differences": stored_differences} if stored_differences else None
    changed = copy(record)
    changed.values = sheet.values
    rescorings = rescorings_by(casebook, changed)
    if not rescorings:
        return None
    locks = Locks(casebook.subject)
    effects = []
    for rescoring in rescorings:
        is_locked = rescoring.record is not changed and bool(locks.over(rescoring.record))
        effects.append(_record_changes(rescoring, is_locked=is_locked))
    return {"effects": effects}


def _stored_differences(sheet: Sheet) -> list[ScoreChange]:
    """Return where the stored values differ from the recalculated ones that an entry page shows."""
    record = sheet.record
    if record is None or record.calculated is None:
        return []
    shown = dict(record.calculated)
    for field in sheet.form.fields:
        if field.calculation and not field.group:
            shown[field.name] = encode(sheet.value(field.name))
    rescoring = Rescoring(sheet, record, shown)
    return rescoring.changes if rescoring.changed_keys else []


def _record_changes(rescoring: Rescoring, *, is_locked: bool = False) -> RecordChanges:
    sheet = rescoring.sheet
    visit = sheet.casebook.study.visit(sheet.visit)
    visit_label = visit.label if visit else sheet.visit
    title = form_and_visit_title(sheet.form.title, visit_label)
    return RecordChanges(title, rescoring.changes, is_locked)
