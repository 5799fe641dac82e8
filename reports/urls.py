"""The addresses of the reports, the dashboard, the printable PDFs and the audit trail."""

from django.urls import path

from reports.dashboard import views as dashboard
from reports.trail import views as trail
from reports.views import archive, commentary, pdfs, safety_report, unblinding

urlpatterns = [
    path("reports/", archive.reports, name="reports"),
    path("reports/prepare/", archive.prepare, name="prepare_report"),
    path("reports/<int:number>.pdf", archive.report_pdf, name="report_pdf"),
    path("reports/<int:number>/release/", archive.release, name="release_report"),
    path("reports/<int:number>/commentary/", commentary.revise, name="revise_report"),
    path("reports/<int:number>/key/", unblinding.key, name="open_key"),
    path("reports/<int:number>/edition/", unblinding.retry_edition, name="retry_edition"),
    path("reports/unblind/", unblinding.unblind, name="unblind_board"),
    path("dashboard/", dashboard.dashboard, name="dashboard"),
    path("dashboard/<slug:topic>/", dashboard.listing, name="dashboard_list"),
    path("dashboard/<slug:topic>.csv", dashboard.listing_csv, name="dashboard_csv"),
    path("subjects/<slug:study_id>/casebook.pdf", pdfs.casebook_pdf, name="casebook_pdf"),
    path("safety/cases/<slug:code>/report.pdf", pdfs.safety_report_pdf, name="safety_report_pdf"),
    path("safety/cases/<slug:code>/evaluation/", safety_report.case_evaluation, name="case_evaluation"),
    path(
        "safety/required/matters/<slug:code>/report.pdf", pdfs.problem_report_pdf, name="problem_report_pdf"
    ),
    path(
        "safety/required/matters/<slug:code>/evaluation/",
        safety_report.problem_evaluation,
        name="problem_evaluation",
    ),
    path("worksheets/<slug:form>.pdf", pdfs.worksheet_pdf, name="worksheet_pdf"),
    path("audit/", trail.trail, name="trail"),
    path("audit/trail.csv", trail.trail_csv, name="trail_csv"),
]
