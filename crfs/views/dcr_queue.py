"""The list of DCRs, with its filters and steps taken in bulk."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any, NamedTuple

from django.core.paginator import Paginator
from django.db.models import Count, Q, QuerySet
from django.http import HttpResponse
from django.shortcuts import redirect, render

from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.controls.dcr_steps import STEPS, DcrParty
from crfs.models import Dcr
from crfs.selectors.dcrs import dcrs_for, waiting_for
from crfs.views.dcrs import confirmation_box, take_step
from crfs.views.work import chosen_site
from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere
from hobit.accounts.roles import Permission
from hobit.common.text import clean_text
from hobit.trial.selectors import sites_for

PAGE_SIZE = 50
ON_HOME_PAGE = 6


class AgeBand(NamedTuple):
    """A range of days since a DCR's last step."""

    label: str
    at_least: int
    under: int | None


AGES = {
    "new": AgeBand("Under 7 days", 0, 7),
    "week": AgeBand("7 to 29 days", 7, 30),
    "month": AgeBand("30 days or more", 30, None),
}


@access(Permission.VIEW_DCRS)
def queue(request: SignedInRequest) -> HttpResponse:
    """List the DCRs, longest waiting first. A POST takes one step with all that are selected."""
    user = request.user
    catalog = installed_forms()
    refusal = ""
    chosen_codes = [clean_text(code) for code in request.POST.getlist("dcr")[:PAGE_SIZE]]
    if request.method == "POST":
        selected = list(dcrs_for(user, catalog).filter(code__in=chosen_codes))
        refusal = take_step(request, selected) if selected else "Select at least one DCR."
        if not refusal:
            return redirect(request.get_full_path())

    dcrs = _filtered(request, catalog)
    # Counted before the age filter, so that every band shows its total.
    age_counters = {name: Count("pk", filter=_in_band(band)) for name, band in AGES.items()}
    age_counts = dcrs.aggregate(**age_counters)
    if chosen_band := AGES.get(request.GET.get("age", "")):
        dcrs = dcrs.filter(_in_band(chosen_band))
    page = Paginator(dcrs.order_by("moved_at", "pk"), PAGE_SIZE).get_page(request.GET.get("page"))

    manages = can(user, Permission.MANAGE_DCRS)
    raises = can_somewhere(user, Permission.RAISE_DCRS)
    hidden_statuses = () if manages else (Dcr.Status.PROPOSED, Dcr.Status.DISMISSED)
    # Answering is left out, because each DCR needs its own answer.
    bulk_steps = {}
    for name, step in STEPS.items():
        if (manages and step.who is not DcrParty.OWNER) or (raises and step.who is DcrParty.ASKER):
            bulk_steps[name] = step
    form_names = dcrs_for(user, catalog).values_list("form", flat=True).distinct()
    forms = [catalog.current(name) for name in form_names]
    context = {
        "page": page,
        "rows": _rows(page, catalog),
        "ages": [(name, band.label, age_counts[name]) for name, band in AGES.items()],
        "statuses": [status for status in Dcr.Status if status not in hidden_statuses],
        "sites": sites_for(user, Permission.VIEW_DCRS),
        "forms": sorted(forms, key=lambda form: form.title),
        "steps": bulk_steps,
        "refusal": refusal,
        "confirmation": confirmation_box(request),
        "chosen": chosen_codes,
        "text": request.POST.get("text", ""),
    }
    return render(request, "crfs/dcrs.html", context)


def home_panel(user: User) -> dict[str, Any] | None:
    """Show the DCRs that have waited longest for this user."""
    catalog = installed_forms()
    waiting = waiting_for(user, catalog)
    total = waiting.count()
    if not total:
        return None
    oldest = waiting.order_by("moved_at", "pk")[:ON_HOME_PAGE]
    return {"total": total, "rows": _rows(oldest, catalog)}


def _filtered(request: SignedInRequest, catalog: Catalog) -> QuerySet[Dcr]:
    def parameter(name: str) -> str:
        return clean_text(request.GET.get(name, ""))

    search = parameter("q")
    if search:
        # A DCR's exact code finds it, whatever the other filters say.
        exact_match = dcrs_for(request.user, catalog).filter(code=search.upper())
        if exact_match.exists():
            return exact_match

    dcrs = _with_status(request.user, catalog, parameter("status"))
    if site := chosen_site(request):
        dcrs = dcrs.filter(subject__site=site)
    if form := parameter("form"):
        dcrs = dcrs.filter(form=form)
    if check := parameter("check"):
        dcrs = dcrs.filter(check_name=check)
    if origin := parameter("origin"):
        dcrs = dcrs.filter(raised_by__isnull=origin == "check")
    if search:
        dcrs = dcrs.filter(
            Q(code__icontains=search) | Q(subject__study_id__icontains=search) | Q(question__icontains=search)
        )
    return dcrs


def _with_status(user: User, catalog: Catalog, status: str) -> QuerySet[Dcr]:
    if not status:
        return waiting_for(user, catalog)
    dcrs = dcrs_for(user, catalog)
    if status == "all":
        return dcrs
    if status == "unresolved":
        return dcrs.filter(status__in=Dcr.UNRESOLVED)
    return dcrs.filter(status=status)


def _in_band(band: AgeBand) -> Q:
    condition = Q()
    if band.at_least:
        condition &= Q(moved_at__lte=clock.now() - timedelta(days=band.at_least))
    if band.under:
        condition &= Q(moved_at__gt=clock.now() - timedelta(days=band.under))
    return condition


def _rows(dcrs: Iterable[Dcr], catalog: Catalog) -> list[dict[str, Any]]:
    return [
        {
            "dcr": dcr,
            "form": catalog.current(dcr.form),
            "visit": catalog.study.visit(dcr.visit),
            "days": (clock.now() - dcr.moved_at).days,
        }
        for dcr in dcrs
    ]
