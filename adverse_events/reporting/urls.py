"""The addresses of the required reports' pages."""

from django.urls import path

from adverse_events.reporting.views import changes, register

MATTER = "matters/<slug:code>/"
REPORT = f"{MATTER}reports/<slug:name>/"

urlpatterns = [
    path("", register.register, name="required_reports"),
    path(
        "sites/<int:site_number>/device-problem/", changes.report_device_problem, name="report_device_problem"
    ),
    path("who-was-told.csv", register.register_csv, name="required_reports_csv"),
    path("about-a-subject/", changes.report_about_subject, name="report_about_subject"),
    path("end-of-trial/", changes.record_trial_end, name="record_trial_end"),
    path(MATTER, register.matter_page, name="matter"),
    path(f"{MATTER}assess/", changes.assess, name="assess_matter"),
    path(f"{MATTER}risk/", changes.judge_risk, name="judge_risk"),
    path(f"{MATTER}lift/", changes.lift_warning, name="lift_warning"),
    path(f"{MATTER}dates/", changes.correct_dates, name="correct_matter_dates"),
    path(f"{MATTER}cancel/", changes.cancel, name="cancel_matter"),
    path(f"{REPORT}told/", changes.record_told, name="record_told"),
    path(f"{REPORT}told/<int:number>/retract/", changes.retract, name="retract_told"),
    path(f"{REPORT}send/", changes.send_letter, name="send_letter"),
]
