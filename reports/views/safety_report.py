"""What an individual safety report still lacks, and the page for its device's evaluation."""

from datetime import date
from typing import Any

from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404
from django.urls import reverse

from adverse_events.event_form import days_of
from adverse_events.models import Case, Matter
from adverse_events.reporting.selectors import matters_for, may_see_individual_report
from adverse_events.selectors.cases import cases_for, may_see_report
from crfs.casebooks.casebook import Casebook
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from regulatory.details.actions import record_evaluation
from regulatory.details.forms import EvaluationForm
from regulatory.details.selectors import evaluation_of
from regulatory.details.views import handle_form
from reports.safety_report import facts_of, missing_items, missing_problem_items


def reportable_case_or_404(user: User, code: str) -> Case:
    """Return the case, if the user may see its individual safety report."""
    case = get_object_or_404(cases_for(user), code=code)
    if not may_see_report(user, case):
        raise Http404
    return case


def case_panel(user: User, case: Case) -> dict[str, Any] | None:
    """Return the context of the panel that says what the report lacks, for those who may see the report."""
    if not may_see_report(user, case):
        return None
    return {
        "missing": missing_items(case),
        "evaluation_address": reverse("case_evaluation", args=[case.code]),
    }


def reportable_problem_or_404(user: User, code: str) -> Matter:
    """Return the device problem, if the user may see its individual safety report."""
    matter = get_object_or_404(matters_for(user), code=code)
    if not may_see_individual_report(user, matter):
        raise Http404
    return matter


def problem_panel(user: User, matter: Matter) -> dict[str, Any] | None:
    if not may_see_individual_report(user, matter):
        return None
    return {
        "missing": missing_problem_items(facts_of(matter)),
        "evaluation_address": reverse("problem_evaluation", args=[matter.code]),
        "pdf_address": reverse("problem_report_pdf", args=[matter.code]),
    }


@access(Permission.VIEW_REQUIRED_REPORTS)
def problem_evaluation(request: SignedInRequest, code: str) -> HttpResponse:
    matter = reportable_problem_or_404(request.user, code)
    return evaluation_page(request, matter.code, facts_of(matter).occurred_on, back=matter.address)


@access(Permission.VIEW_SAFETY)
def case_evaluation(request: SignedInRequest, code: str) -> HttpResponse:
    case = reportable_case_or_404(request.user, code)
    return evaluation_page(request, case.code, _earliest_onset(case), back=case.address)


def _earliest_onset(case: Case) -> date:
    """Return the first day on which the event can have begun: its onset, or else the day of enrollment."""
    event = Casebook(case.subject).sheet_of(case.record)
    if days := days_of(event, "ae_onset_at"):
        return days.first
    return case.subject.site.date_of(case.subject.assignment.randomized_at)


def evaluation_page(
    request: SignedInRequest, report_number: str, earliest_day: date, *, back: str
) -> HttpResponse:
    """Show or save the evaluation of a report's device. The caller checks that the user may see it."""
    return handle_form(
        request,
        EvaluationForm.of(request, row=evaluation_of(report_number)),
        lambda answers: record_evaluation(
            report_number=report_number, answers=answers, earliest_day=earliest_day, by=request.user
        ),
        back=back,
        back_label=report_number,
        title="The device's evaluation",
        lead="What the sponsor or the manufacturer found and did. The individual safety report prints it.",
        success_message="The evaluation is saved.",
    )
