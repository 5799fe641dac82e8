"""The list of protocol deviations, the page that classifies one, and their panels."""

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

PAGE_SIZE = 50
ON_HOME_PAGE = 8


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
    user = request.user
    grade = request.GET.get("grade", "")
    sites = sites_for(user, Permission.VIEW_DEVIATIONS)
    listed = deviations_for(user).filter(withdrawn_at__isnull=grade != "withdrawn")
    if grade == "unclassified":
        listed = listed.filter(grade="")
    elif grade in Deviation.Grade.values:
        listed = listed.filter(grade=grade)
    sites_by_number = {str(site.number): site for site in sites}
    if site := sites_by_number.get(request.GET.get("site", "")):
        listed = listed.filter(subject__site=site)
    paginator = Paginator(listed.order_by("-occurred_on", "code"), PAGE_SIZE)
    context = {
        "page": paginator.get_page(request.GET.get("page")),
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
def deviation_detail(request: SignedInRequest, code: str) -> HttpResponse:
    """Show one deviation. After it is classified, go on to the next that waits for this user."""
    user = request.user
    deviation = get_object_or_404(deviations_for(user), code=code)
    may_classify = can(user, TO_CLASSIFY[deviation.reveals_arm], site=deviation.subject.site)
    if request.method == "POST" and not may_classify:
        raise NotAllowed("Your role may not classify this deviation.")
    form = GradeForm.of(request, initial={"grade": deviation.grade, "seen": deviation.fingerprint})
    if attempt(form, lambda entered: classify_deviation(deviation=deviation, by=user, **entered)):
        messages.success(request, f"{deviation} is classified: {deviation.get_grade_display().lower()}.")
        next_deviation = to_classify(user).order_by("occurred_on").first()
        if next_deviation:
            return redirect("deviation", next_deviation.code)
        return redirect("deviations")
    # The page now shows the deviation as it is, so the next attempt is about that.
    form.data = {**request.POST.dict(), "seen": deviation.fingerprint}
    catalog = installed_forms()
    is_still_scheduled = deviation.visit in catalog.visits_of(deviation.form)
    context = {
        "deviation": deviation,
        "subject": deviation.subject,
        "site": deviation.subject.site,
        "form": form if may_classify and not deviation.withdrawn_at else None,
        "may_open": is_still_scheduled
        and may_view(user, catalog.current(deviation.form), deviation.subject.site),
    }
    return render(request, "monitoring/deviation.html", context)


def home_panel(user: User) -> dict[str, Any] | None:
    waiting = to_classify(user).order_by("occurred_on", "code")
    total = waiting.count()
    if not total:
        return None
    return {"deviations": waiting[:ON_HOME_PAGE], "total": total}


def sponsor_panel(user: User) -> dict[str, Any] | None:
    """Show the latest major deviations to the principal investigator, who sees no casebook."""
    if can_somewhere(user, Permission.VIEW_SUBJECTS):
        return None
    major = (
        deviations_for(user).filter(grade=Deviation.Grade.MAJOR, withdrawn_at=None).order_by("-classified_at")
    )
    return {"deviations": major[:ON_HOME_PAGE], "pooled": pooled_major_treatment_deviations()}


def subject_panel(user: User, casebook: Casebook) -> dict[str, Any] | None:
    current = (
        deviations_for(user)
        .filter(subject=casebook.subject, withdrawn_at=None)
        .order_by("occurred_on", "code")
    )
    return {"deviations": current} if current else None
