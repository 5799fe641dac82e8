from typing import Any

from django import forms
from django.contrib import messages
from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.definitions.permissions import may_view
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, can, can_somewhere
from hobit.accounts.roles import Permission
from hobit.trial.selectors import sites_for
from hobit.web.forms import PlainForm, ReasonField, attempt
from monitoring.actions.deviations import classify_deviation
from monitoring.models import Deviation
from monitoring.selectors.deviations import (
    TO_CLASSIFY,
    deviations_for,
    pooled_major_treatment_deviations,
    to_classify,
)
from monitoring.views.reads import has_reads_to_compare

PAGE_SIZE, ON_HOME_PAGE = 50, 8


class GradeForm(PlainForm):
    grade = forms.TypedChoiceField(
        label="Classification",
        choices=Deviation.Grade.choices,
        coerce=Deviation.Grade,
        widget=forms.RadioSelect,
    )
    reason = ReasonField(
        required=False,
        help_text="Needed unless this is a first classification as minor. "
        "A major one alerts the principal investigator.",
    )
    seen = forms.CharField(widget=forms.HiddenInput)


@access(Permission.VIEW_DEVIATIONS)
def deviations(request: SignedInRequest) -> HttpResponse:
    user, grade = request.user, request.GET.get("grade", "")
    sites = sites_for(user, Permission.VIEW_DEVIATIONS)
    found = deviations_for(user).filter(withdrawn_at__isnull=grade != "withdrawn")
    if grade in ("unclassified", *Deviation.Grade.values):
        found = found.filter(grade=grade.replace("unclassified", ""))
    if site := next((each for each in sites if str(each.number) == request.GET.get("site")), None):
        found = found.filter(subject__site=site)
    context = {
        "page": Paginator(found.order_by("-occurred_on", "code"), PAGE_SIZE).get_page(
            request.GET.get("page")
        ),
        "sites": sites,
        "has_reads": has_reads_to_compare(user),
        "grades": [
            ("unclassified", "Not classified"),
            *Deviation.Grade.choices,
            ("withdrawn", "No longer shown by the data"),
        ],
        "pooled": None if can_somewhere(user, Permission.VIEW_ARM) else pooled_major_treatment_deviations(),
    }
    return render(request, "monitoring/deviations.html", context)


@access(Permission.VIEW_DEVIATIONS)
def deviation(request: SignedInRequest, code: str) -> HttpResponse:
    user = request.user
    found = get_object_or_404(deviations_for(user), code=code)
    may_classify = can(user, TO_CLASSIFY[found.reveals_arm], site=found.subject.site)
    if request.method == "POST" and not may_classify:
        raise NotAllowed("Your role may not classify this deviation.")
    form = GradeForm.of(request, initial={"grade": found.grade, "seen": found.fingerprint})
    if attempt(form, lambda entered: classify_deviation(deviation=found, by=user, **entered)):
        messages.success(request, f"{found} is classified: {found.get_grade_display().lower()}.")
        following = to_classify(user).order_by("occurred_on").first()
        return redirect("deviation", following.code) if following else redirect("deviations")
    form.data = {**request.POST.dict(), "seen": found.fingerprint}
    catalog = installed_forms()
    is_listed = found.visit in catalog.visits_of(found.form)
    context = {
        "deviation": found,
        "subject": found.subject,
        "site": found.subject.site,
        "form": form if may_classify and not found.withdrawn_at else None,
        "may_open": is_listed and may_view(user, catalog.current(found.form), found.subject.site),
    }
    return render(request, "monitoring/deviation.html", context)


def home_panel(user: User) -> dict[str, Any] | None:
    waiting = to_classify(user).order_by("occurred_on", "code")
    total = waiting.count()
    return {"deviations": waiting[:ON_HOME_PAGE], "total": total} if total else None


def sponsor_panel(user: User) -> dict[str, Any] | None:
    """For the principal investigator, who sees deviations but no casebook."""
    if can_somewhere(user, Permission.VIEW_SUBJECTS):
        return None
    major = (
        deviations_for(user).filter(grade=Deviation.Grade.MAJOR, withdrawn_at=None).order_by("-classified_at")
    )
    return {"deviations": major[:ON_HOME_PAGE], "pooled": pooled_major_treatment_deviations()}


def subject_panel(user: User, casebook: Casebook) -> dict[str, Any] | None:
    found = (
        deviations_for(user)
        .filter(subject=casebook.subject, withdrawn_at=None)
        .order_by("occurred_on", "code")
    )
    return {"deviations": found} if found else None
