"""The list of DCRs, with its filters and steps taken in bulk."""

from datetime import timedelta
from typing import Any

from django.core.paginator import Paginator
from django.db.models import Count, Q, QuerySet
from django.http import HttpResponse
from django.shortcuts import redirect, render

from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.controls.dcr_steps import STEPS, Who
from crfs.models import Dcr
from crfs.selectors.dcrs import dcrs_for, waiting_for
from crfs.views.dcrs import take_step
from crfs.views.work import chosen_site
from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere
from hobit.accounts.roles import Permission
from hobit.common.text import clean_text
from hobit.trial.selectors import sites_for

PAGE_SIZE, ON_HOME_PAGE = 50, 6
# Days since the last step: from, and up to but not including.
AGES = {
    "new": ("Under 7 days", 0, 7),
    "week": ("7 to 29 days", 7, 30),
    "month": ("30 days or more", 30, None),
}


@access(Permission.VIEW_DCRS)
def queue(request: SignedInRequest) -> HttpResponse:
    user, catalog, refusal = request.user, installed_forms(), ""
    chosen = [clean_text(code) for code in request.POST.getlist("dcr")][:PAGE_SIZE]
    if request.method == "POST":
        selected = list(dcrs_for(user, catalog).filter(code__in=chosen))
        refusal = take_step(request, selected) if selected else "Tick at least one request."
        if not refusal:
            return redirect(request.get_full_path())
    found = _filtered(request, catalog)
    ages = found.aggregate(**{name: Count("pk", filter=_aged(name)) for name in AGES})
    if (age := request.GET.get("age", "")) in AGES:
        found = found.filter(_aged(age))
    page = Paginator(found.order_by("moved_at", "pk"), PAGE_SIZE).get_page(request.GET.get("page"))
    manages, asks = can(user, Permission.MANAGE_DCRS), can_somewhere(user, Permission.RAISE_DCRS)
    hidden = () if manages else (Dcr.Status.PROPOSED, Dcr.Status.DISMISSED)
    context = {
        "page": page,
        "rows": _rows(page, catalog),
        "ages": [(name, label, ages[name]) for name, (label, *_) in AGES.items()],
        "statuses": [status for status in Dcr.Status if status not in hidden],
        "sites": sites_for(user, Permission.VIEW_DCRS),
        "forms": sorted(
            (
                catalog.current(name)
                for name in dcrs_for(user, catalog).values_list("form", flat=True).distinct()
            ),
            key=lambda form: form.title,
        ),
        "steps": {
            name: step
            for name, step in STEPS.items()
            if (manages and step.who is not Who.OWNER) or (asks and step.who is Who.ASKER)
        },
        "refusal": refusal,
        "chosen": chosen,
        "text": request.POST.get("text", ""),
    }
    return render(request, "crfs/dcrs.html", context)


def home_panel(user: User) -> dict[str, Any] | None:
    catalog = installed_forms()
    waiting = waiting_for(user, catalog)
    total = waiting.count()
    return (
        {"total": total, "rows": _rows(waiting.order_by("moved_at", "pk")[:ON_HOME_PAGE], catalog)}
        if total
        else None
    )


def _filtered(request: SignedInRequest, catalog: Catalog) -> QuerySet[Dcr]:
    asked = {
        name: clean_text(request.GET.get(name, "")) for name in ("status", "form", "origin", "check", "q")
    }
    if asked["q"] and (named := dcrs_for(request.user, catalog).filter(code=asked["q"].upper())).exists():
        return named
    found = (dcrs_for if asked["status"] else waiting_for)(request.user, catalog)
    if asked["status"] not in ("", "all"):
        found = found.filter(
            status__in=Dcr.UNRESOLVED if asked["status"] == "unresolved" else [asked["status"]]
        )
    if site := chosen_site(request):
        found = found.filter(subject__site=site)
    if asked["form"]:
        found = found.filter(form=asked["form"])
    if asked["check"]:
        found = found.filter(check_name=asked["check"])
    if asked["origin"]:
        found = found.filter(raised_by__isnull=asked["origin"] == "check")
    if text := asked["q"]:
        found = found.filter(
            Q(code__icontains=text) | Q(subject__study_id__icontains=text) | Q(question__icontains=text)
        )
    return found


def _aged(name: str) -> Q:
    _, at_least, under = AGES[name]
    old_enough = Q(moved_at__lte=clock.now() - timedelta(at_least)) if at_least else Q()
    return old_enough & Q(moved_at__gt=clock.now() - timedelta(under)) if under else old_enough


def _rows(dcrs: Any, catalog: Catalog) -> list[dict[str, Any]]:
    return [
        {
            "dcr": each,
            "form": catalog.current(each.form),
            "visit": catalog.study.visit(each.visit),
            "days": (clock.now() - each.moved_at).days,
        }
        for each in dcrs
    ]
