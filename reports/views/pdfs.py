"""PDFs about one subject, form or case, which are rendered on request and not stored."""

from django.http import Http404, HttpResponse

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.definitions.permissions import TO_VIEW
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.permissions import can_somewhere
from hobit.accounts.roles import Permission
from hobit.trial.selectors import is_synthetic, subject_or_404
from hobit.web.downloads import download
from hobit.web.pdf_views import makes_pdf
from reports.casebook import render_casebook
from reports.safety_report import facts_of, render_device_problem_report, render_safety_report
from reports.views.safety_report import reportable_case_or_404, reportable_problem_or_404
from reports.worksheets import render_worksheets


@access(Permission.VIEW_SUBJECTS)
@makes_pdf
def casebook_pdf(request: SignedInRequest, study_id: str) -> HttpResponse:
    casebook = Casebook(subject_or_404(request.user, study_id))
    return download(request, render_casebook(request.user, casebook), f"casebook-{study_id}.pdf")


@access(Permission.VIEW_SUBJECTS)
@makes_pdf
def worksheet_pdf(request: SignedInRequest, form: str) -> HttpResponse:
    catalog = installed_forms()
    if not catalog.visits_of(form):
        raise Http404
    blank = catalog.current(form)
    if not can_somewhere(request.user, TO_VIEW[blank.owner]):
        raise Http404
    every_form = map(catalog.current, catalog.current_keys)
    content = render_worksheets(catalog.study, [blank], synthetic=is_synthetic(), other_forms=every_form)
    return download(request, content, f"worksheet-{form}-v{blank.version}.pdf")


@access(Permission.VIEW_SAFETY)
@makes_pdf
def safety_report_pdf(request: SignedInRequest, code: str) -> HttpResponse:
    case = reportable_case_or_404(request.user, code)
    return download(request, render_safety_report(case, request.user), f"safety-report-{case}.pdf")


@access(Permission.VIEW_REQUIRED_REPORTS)
@makes_pdf
def problem_report_pdf(request: SignedInRequest, code: str) -> HttpResponse:
    matter = reportable_problem_or_404(request.user, code)
    return download(request, render_device_problem_report(facts_of(matter)), f"safety-report-{matter}.pdf")
