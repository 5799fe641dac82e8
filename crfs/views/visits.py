"""The pages that mark a visit as not done, and undo that."""

from dataclasses import dataclass
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse

from crfs.actions.visits import can_be_missed, mark_not_done, undo_not_done
from crfs.casebooks.casebook import Casebook
from crfs.definitions.permissions import TO_ENTER, TO_VIEW, note
from crfs.models import MissedVisit
from crfs.selectors import slots_for
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, can
from hobit.accounts.roles import Permission
from hobit.trial.models import Site
from hobit.trial.selectors import subject_or_404
from hobit.web.forms import PlainForm, ReasonField, SubjectReasonForm, attempt
from hobit.web.identifier_warning import WarnsOfIdentifiers


class NotDoneForm(WarnsOfIdentifiers, PlainForm):
    visit = forms.ChoiceField(
        widget=forms.RadioSelect,
        error_messages={"invalid_choice": "None of your forms is due at that visit."},
    )
    reason = ReasonField(label="Why was it not done?")

    def __init__(self, *args: Any, visits: dict[str, str], **options: Any) -> None:
        super().__init__(*args, **options)
        field = self.fields["visit"]
        assert isinstance(field, forms.ChoiceField)
        field.choices = list(visits.items())


@dataclass(frozen=True)
class MissedVisitNotice:
    mark: MissedVisit
    label: str
    reason: str
    may_undo: bool


def missed_visits_for(user: User, casebook: Casebook) -> list[MissedVisitNotice]:
    """Return a notice for each visit marked not done whose forms the user may see."""
    site = casebook.subject.site
    notices = []
    for mark in casebook.subject.missed_visits.filter(undone_at=None).order_by("pk"):
        visit = casebook.study.visit(mark.visit)
        if visit and can(user, TO_VIEW[mark.owner], site=site):
            # The site's staff know the arm, and their free text can tell it.
            is_readable = mark.owner != "site" or can(user, Permission.VIEW_ARM, site=site)
            reason = note(mark.reason, is_readable=is_readable)
            may_undo = can(user, TO_ENTER[mark.owner], site=site)
            notices.append(MissedVisitNotice(mark, visit.label, reason, may_undo))
    return notices


@access(Permission.VIEW_SUBJECTS)
def not_done(request: SignedInRequest, study_id: str) -> HttpResponse:
    subject = subject_or_404(request.user, study_id)
    _require_entering_role(request.user, subject.site)
    casebook = Casebook(subject)
    owed = can_be_missed(request.user, slots_for(request.user, casebook))
    visits = {slot.visit.name: slot.visit.label for slot in owed}
    form = NotDoneForm.of(request, visits=visits)
    back = reverse("subject", args=[study_id])
    if attempt(form, lambda entered: mark_not_done(subject=subject, by=request.user, **entered)):
        visit_label = visits[form.cleaned_data["visit"]]
        messages.success(request, f"{visit_label} is marked not done.")
        return redirect(back)
    context = {"subject": subject, "casebook": casebook, "form": form, "back": back, "visits": visits}
    return render(request, "crfs/not_done.html", context)


@access(Permission.VIEW_SUBJECTS)
def undo(request: SignedInRequest, study_id: str, visit: str) -> HttpResponse:
    subject = subject_or_404(request.user, study_id)
    owners = _require_entering_role(request.user, subject.site)
    missed = subject.missed_visits.filter(visit=visit, owner__in=owners, undone_at=None).first()
    back = reverse("subject", args=[study_id])
    if missed is None:
        return redirect(back)
    form = SubjectReasonForm.of(request)
    if attempt(form, lambda entered: undo_not_done(missed=missed, by=request.user, **entered)):
        messages.success(request, "The visit's forms are expected again.")
        return redirect(back)
    casebook = Casebook(subject)
    context = {"subject": subject, "casebook": casebook, "form": form, "back": back}
    return render(request, "crfs/undo_not_done.html", context | {"visit": casebook.study.visit(visit)})


def _require_entering_role(user: User, site: Site) -> list[str]:
    """Return the owners whose forms the user enters at the site, or refuse if there are none."""
    owners = [owner for owner, permission in TO_ENTER.items() if can(user, permission, site=site)]
    if not owners:
        raise NotAllowed("Only those who enter a visit's forms can say that it was not done.")
    return owners
