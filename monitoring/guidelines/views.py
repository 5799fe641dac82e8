"""The counts and the list of departures from the care guidelines, as pages and as CSV."""

from dataclasses import dataclass
from typing import Any

from django.contrib import messages
from django.core.paginator import Paginator
from django.db.models import Q, QuerySet
from django.http import Http404, HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render

from crfs.casebooks.catalog import installed_forms
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere, require
from hobit.accounts.roles import Permission
from hobit.common.text import as_spreadsheet_text, clean_text
from hobit.trial.models import Site
from hobit.trial.selectors import sites_for
from hobit.web.downloads import download_csv
from hobit.web.forms import PlainForm, ReasonField, attempt
from hobit.web.identifier_warning import WarnsOfIdentifiers
from monitoring.guidelines import outliers
from monitoring.guidelines.actions import review_departures
from monitoring.guidelines.selectors import departures_for, goal_days, has_guidelines, tallies, unreviewed
from monitoring.models import Departure
from monitoring.rules.definition import current_monitoring

PAGE_SIZE = 50
# By the value in the address: the label, and what it selects or sorts by. The empty value is the default.
STATES = {
    "": ("All current", Q(withdrawn_at=None)),
    "unreviewed": ("Not reviewed", Q(withdrawn_at=None, reviewed_at=None)),
    "reviewed": ("Reviewed", Q(withdrawn_at=None, reviewed_at__isnull=False)),
    "withdrawn": ("No longer shown by the data", Q(withdrawn_at__isnull=False)),
}
ORDERS = {
    "": ("Newest first", "-began_on"),
    "oldest": ("Oldest first", "began_on"),
    "site": ("Site", "site__number"),
    "goal": ("Guideline", "goal"),
    "subject": ("Subject", "study_id"),
}
COUNT_HEADINGS = (
    "Site",
    "Guideline",
    "Subject-days with a departure",
    "Subject-days with data",
    "Subjects with a departure",
)
LIST_HEADINGS = ("Code", "Site", "Subject", "Date", "Guideline", "Reading", "Status", "Reviewed by", "Note")


class ReviewForm(WarnsOfIdentifiers, PlainForm):
    reason = ReasonField(label="Note", help_text="The site's staff and the project manager can read it.")


@dataclass(frozen=True)
class Selection:
    """The sites and goals that a request may ask for, and those that it does ask for."""

    all_sites: list[Site]
    all_labels: dict[str, str]
    sites: list[Site]
    labels: dict[str, str]

    @classmethod
    def of(cls, request: SignedInRequest) -> "Selection":
        if not has_guidelines():
            raise Http404("This study has no care guidelines.")
        all_sites = list(sites_for(request.user, Permission.VIEW_DEPARTURES).order_by("number"))
        all_labels = current_monitoring().guidelines.labels
        sites = [site for site in all_sites if str(site.number) == request.GET.get("site")]
        labels = {goal: label for goal, label in all_labels.items() if goal == request.GET.get("goal")}
        return cls(all_sites, all_labels, sites or all_sites, labels or all_labels)

    @property
    def filters(self) -> dict[str, Any]:
        """What the filters of a page offer."""
        return {"sites": self.all_sites, "goals": self.all_labels}


@access(Permission.VIEW_DEPARTURES)
def counts(request: SignedInRequest) -> HttpResponse:
    selection = Selection.of(request)
    # A site is compared with all the others, whichever of them the filter shows.
    all_days = goal_days(selection.all_sites, selection.labels)
    shown_ids = {site.pk for site in selection.sites}
    days = [day for day in all_days if day.site_id in shown_ids]
    sees_every_site = can(request.user, Permission.VIEW_DEPARTURES)
    by_goal = tallies(days, lambda day: day.goal)
    by_site = tallies(days, lambda day: day.site_id)
    context = {
        **selection.filters,
        "by_goal": [(goal, label, by_goal.get(goal)) for goal, label in selection.labels.items()],
        "by_site": [(site, by_site.get(site.pk)) for site in selection.sites],
        "outlying_ids": outliers.outlying_sites(all_days) if sees_every_site else set(),
        "outlier_rule": outliers.RULE if sees_every_site else "",
    }
    return render(request, "monitoring/guidelines.html", context)


@access(Permission.VIEW_DEPARTURES)
def counts_csv(request: SignedInRequest) -> HttpResponseBase:
    selection = Selection.of(request)
    days = goal_days(selection.sites, selection.labels)
    by_site_and_goal = tallies(days, lambda day: (day.site_id, day.goal))
    rows = []
    for site in selection.sites:
        for goal, label in selection.labels.items():
            numbers = (0, 0, 0)
            if tally := by_site_and_goal.get((site.pk, goal)):
                numbers = (tally.days_departing, tally.days_with_data, tally.subjects_departing)
            rows.append((site.number, label, *numbers))
    return download_csv(request, [COUNT_HEADINGS, *rows], "care-guidelines.csv")


@access(Permission.VIEW_DEPARTURES)
def departures(request: SignedInRequest) -> HttpResponse:
    """List the departures. A reviewer marks the selected ones, or all that their page showed."""
    user = request.user
    selection = Selection.of(request)
    form = ReviewForm.of(request)
    sent_codes = request.POST.getlist("shown" if "all" in request.POST else "selected")
    codes = [clean_text(code) for code in sent_codes]
    if request.method == "POST":
        require(user, Permission.REVIEW_DEPARTURES)
        if attempt(form, lambda entered: _review(request, codes, entered["reason"])):
            return redirect(request.get_full_path())

    page = Paginator(_listed(request, selection), PAGE_SIZE).get_page(request.GET.get("page"))
    form_by_field = installed_forms().form_by_field
    form_by_goal = {
        goal.name: form_by_field.get(goal.field) for goal in current_monitoring().guidelines.goals
    }
    shows_subjects = can_somewhere(user, Permission.VIEW_ARM)
    has_unreviewed = any(departure.awaits_review for departure in page)
    context = {
        **selection.filters,
        "page": page,
        "rows": [(row, selection.labels[row.goal], form_by_goal[row.goal]) for row in page],
        "states": [(value, label) for value, (label, _) in STATES.items()],
        "orders": [
            (value, label) for value, (label, _) in ORDERS.items() if shows_subjects or value != "subject"
        ],
        "shows_subjects": shows_subjects,
        "form": form,
        "may_review": has_unreviewed and can(user, Permission.REVIEW_DEPARTURES),
        "selected": codes,
    }
    return render(request, "monitoring/departures.html", context)


@access(Permission.VIEW_DEPARTURES)
def departures_csv(request: SignedInRequest) -> HttpResponseBase:
    selection = Selection.of(request)
    rows = [_csv_row(departure, selection.labels) for departure in _listed(request, selection)]
    return download_csv(request, [LIST_HEADINGS, *rows], "care-departures.csv")


def home_panel(user: User) -> dict[str, Any] | None:
    total = unreviewed().count()
    return {"total": total} if total else None


def _review(request: SignedInRequest, codes: list[str], note: str) -> None:
    marked = review_departures(codes=codes, reason=note, by=request.user)
    message = f"Marked as reviewed: {marked}."
    if passed_over := len(set(codes)) - marked:
        message += f" Already reviewed, or no longer shown by the data: {passed_over}."
    messages.success(request, message)


def _listed(request: SignedInRequest, selection: Selection) -> QuerySet[Departure]:
    _, in_state = STATES.get(request.GET.get("state", ""), STATES[""])
    _, order = ORDERS.get(request.GET.get("order", ""), ORDERS[""])
    listed = departures_for(request.user).filter(
        in_state, site__in=selection.sites, goal__in=selection.labels
    )
    # Ties go by the random code. The order in which rows were stored would group them by subject.
    return listed.order_by(order, "-began_on", "code")


def _csv_row(departure: Departure, labels: dict[str, str]) -> tuple[object, ...]:
    reviewer = departure.reviewed_by.name if departure.reviewed_by else ""
    return (
        departure.code,
        departure.site.number,
        departure.study_id,
        departure.began_on,
        labels[departure.goal],
        as_spreadsheet_text(departure.reading),
        departure.status,
        as_spreadsheet_text(reviewer),
        as_spreadsheet_text(departure.note),
    )
