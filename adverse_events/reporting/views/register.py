"""The register of required reports, and the page of one matter with who was told when."""

from dataclasses import dataclass
from typing import Any

from django.core.paginator import Paginator
from django.db.models import Exists, OuterRef, QuerySet
from django.http import HttpResponse, HttpResponseBase
from django.shortcuts import get_object_or_404, render

from adverse_events.definition import SponsorsOffice, current_safety, has_safety
from adverse_events.models import (
    REPORTED_BY_SITES,
    Clock,
    Matter,
    Notice,
    Notification,
    RequiredReport,
    Trigger,
)
from adverse_events.reporting import selectors
from adverse_events.reporting.actions.telling import is_recorded_on_the_case
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import Grant, User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission, Role
from hobit.common.text import as_spreadsheet_text
from hobit.outbox.selectors import is_mail_written_to_files
from hobit.trial.selectors import sites_for
from hobit.web import pages
from hobit.web.downloads import download_csv

PAGE_SIZE = 50
CSV_HEADINGS = [
    "Matter",
    "Safety case",
    "Report",
    "Due on",
    "Recipient",
    "Told on",
    "State",
    "How",
    "Recorded by",
]


@dataclass(frozen=True)
class ShownReport:
    """A report as one user sees it, with what they may do about it."""

    report: RequiredReport
    notifications: list[Notification]
    may_record: bool
    may_send: bool

    @property
    def letters(self) -> QuerySet[Notice]:
        """One notice of each sending, for its text and its time."""
        is_sponsors = self.report.owner == RequiredReport.Owner.SPONSOR
        notices = selectors.notices_of(self.report) if is_sponsors else Notice.objects.none()
        return notices.order_by("sent_at").distinct("sent_at")

    @property
    def told(self) -> int:
        return sum(notification.told_at is not None for notification in self.notifications)

    @property
    def has_any_to_record(self) -> bool:
        untold = [notification for notification in self.notifications if notification.told_at is None]
        return self.may_record and not all(is_recorded_on_the_case(notification) for notification in untold)


def shown_reports(user: User, matter: Matter) -> list[ShownReport]:
    shown = []
    for report in matter.reports.all():
        if not selectors.sees_report(user, report):
            continue
        is_owed = report.clock.is_owed
        shown.append(
            ShownReport(
                report=report,
                notifications=list(report.notifications.all()),
                may_record=is_owed and selectors.may_record(user, report),
                may_send=is_owed and selectors.may_send_letter(user, report),
            )
        )
    return shown


@access(Permission.VIEW_REQUIRED_REPORTS)
def register(request: SignedInRequest) -> HttpResponse:
    """List the matters that the user may see, those with something owed first."""
    user = request.user
    page = Paginator(_listed(user), PAGE_SIZE).get_page(request.GET.get("page"))
    rows = [_about(user, matter) | {"reports": shown_reports(user, matter)} for matter in page]
    context = {
        "page": page,
        "rows": rows,
        "own_sites": sites_for(user, Permission.ENTER_SITE_FORMS) if has_safety() else [],
        "lacks_rules": has_safety() and not current_safety().required_reports,
        "may_end": has_safety() and can(user, Permission.FILE_SAFETY_REPORTS) and not selectors.trial_end(),
    }
    return render(request, "adverse_events/reporting/register.html", context)


@access(Permission.VIEW_REQUIRED_REPORTS)
def matter_page(request: SignedInRequest, code: str) -> HttpResponse:
    user = request.user
    matter = get_object_or_404(selectors.with_reports(selectors.matters_for(user)), code=code)
    is_open = matter.cancelled_at is None
    may_assess = can(user, Permission.REVIEW_EVENTS) and matter.trigger in REPORTED_BY_SITES
    context = _about(user, matter) | {
        "reports": shown_reports(user, matter),
        "clocks": matter.clocks.filter(kind=Clock.Kind.ASSESSMENT, is_void=False),
        "risks": matter.risks.filter(pk__in=selectors.matters_for(user).values("pk")),
        "may_assess": is_open and may_assess,
        "may_cancel": is_open and selectors.may_cancel(user, matter),
        "may_judge_risk": selectors.may_judge_risk(user, matter)
        and not matter.risks.filter(cancelled_at=None),
        "may_correct": bool(selectors.dates_open_to(user, matter)),
        "is_warned_of": selectors.standing_risks().filter(pk=matter.pk).exists(),
        "is_sponsor": can(user, Permission.FILE_SAFETY_REPORTS),
        "mail_goes_nowhere": is_mail_written_to_files(),
        "office": SponsorsOffice(),
        "panels": pages.REPORTABLE_MATTER.render(user, matter),
        "investigators": _investigators() if matter.trigger == Trigger.CALENDAR else [],
    }
    return render(request, "adverse_events/reporting/matter.html", context)


@access(Permission.VIEW_REQUIRED_REPORTS)
def register_csv(request: SignedInRequest) -> HttpResponseBase:
    """Download who was told of what, and when. It names no subject, and holds no description."""
    lines = [CSV_HEADINGS]
    for matter in _listed(request.user):
        for shown in shown_reports(request.user, matter):
            for notification in shown.notifications:
                lines.append([as_spreadsheet_text(text) for text in _csv_line(shown.report, notification)])
    return download_csv(request, lines, "who-was-told.csv")


def _csv_line(report: RequiredReport, notification: Notification) -> list[str]:
    deadline = report.clock
    if notification.told_at:
        state = "Late" if notification.told_at > deadline.due_at else "On time"
    elif not deadline.is_owed:
        state = "No longer required"
    else:
        state = "Overdue" if deadline.late_by else "Not yet"
    return [
        report.matter.code,
        str(report.matter.case or ""),
        report.label,
        str(deadline.due_at.astimezone(deadline.zone).date()),
        str(notification),
        str(notification.told_on or ""),
        state,
        notification.reference,
        notification.recorded_by.name if notification.recorded_by else "",
    ]


def _listed(user: User) -> QuerySet[Matter]:
    running = Clock.objects.filter(stopped_at=None)
    is_owed = Exists(running.filter(matter=OuterRef("pk"))) | Exists(
        running.filter(report__matter=OuterRef("pk"))
    )
    matters = selectors.matters_for(user).annotate(is_owed=is_owed)
    return selectors.with_reports(matters.order_by("-is_owed", "-pk"))


def _about(user: User, matter: Matter) -> dict[str, Any]:
    """Return what a template may show. A blinded reader gets no `matter`, so cannot reach its details."""
    return {
        "code": matter.code,
        "address": matter.address,
        "kind": matter.get_trigger_display(),
        "is_cancelled": matter.cancelled_at is not None,
        "matter": matter if selectors.sees_details(user, matter) else None,
    }


def _investigators() -> QuerySet[Grant]:
    grants = Grant.objects.filter(role=Role.INVESTIGATOR, revoked_at=None, user__is_active=True)
    return grants.select_related("user", "site").order_by("site__number", "user__name")
