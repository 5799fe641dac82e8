"""The addresses of checks, deviations, care guidelines, source verification and the trial's lock."""

from django.urls import path

from crfs.urls import RECORD
from monitoring.guidelines import views as guidelines
from monitoring.views import checks, deviations, lock, reads, sites, verification

SITE = "monitoring/sites/<int:site_number>/"

urlpatterns = [
    path("checks/", checks.checks, name="checks"),
    path("lock/", lock.trial_lock, name="trial_lock"),
    path("deviations/", deviations.deviations, name="deviations"),
    path("deviations/<slug:code>/", deviations.deviation_detail, name="deviation"),
    path("care/", guidelines.counts, name="guidelines"),
    path("care.csv", guidelines.counts_csv, name="guidelines_csv"),
    path("care/departures/", guidelines.departures, name="departures"),
    path("care/departures.csv", guidelines.departures_csv, name="departures_csv"),
    path("central-reads/", reads.disagreements, name="read_disagreements"),
    path("central-reads.csv", reads.disagreements_csv, name="read_disagreements_csv"),
    path("monitoring/", sites.overview, name="monitoring"),
    path(SITE, sites.site_worklist, name="site_monitoring"),
    path(f"{SITE}visits/<int:number>/remove/", sites.remove_site_visit, name="remove_visit"),
    path(f"{RECORD}verify/", verification.verify, name="verify_record"),
]
