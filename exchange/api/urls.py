"""The addresses of the REST API and of the REDCap API."""

from django.urls import path, re_path

from exchange.api import dcrs, events, records, results, schema, subjects
from exchange.redcap_api import views as redcap

app_name = "api"
FORM_PATH = "v1/subjects/<slug:study_id>/records/<slug:visit>/<slug:form>/"

urlpatterns = [
    path("", redcap.api, name="redcap"),
    path("v1/schema.json", schema.schema, name="schema"),
    path("v1/docs/", schema.docs, name="docs"),
    path("v1/subjects/", subjects.Subjects.route()),
    path("v1/subjects/<slug:study_id>/", subjects.OneSubject.route()),
    path("v1/subjects/<slug:study_id>/randomization/", subjects.Randomizing.route()),
    path("v1/subjects/<slug:study_id>/randomization/receipt/", subjects.RandomizationReceipt.route()),
    path("v1/forms/", records.Forms.route()),
    path("v1/records/", records.Records.route()),
    path(FORM_PATH, records.NewRecords.route()),
    path(f"{FORM_PATH}<int:instance>/", records.OneRecord.route()),
    path(f"{FORM_PATH}<int:instance>/removal/", records.RecordRemoval.route()),
    path("v1/dcrs/", dcrs.Dcrs.route()),
    path("v1/dcrs/<slug:code>/", dcrs.OneDcr.route()),
    path("v1/dcrs/<slug:code>/steps/", dcrs.DcrSteps.route()),
    path("v1/adverse-events/", events.Events.route()),
    path("v1/adverse-events/<slug:code>/", events.OneEvent.route()),
    path("v1/reports/", results.Reports.route()),
    path("v1/reports/<int:number>/pdf/", results.ReportPdf.route()),
    path("v1/interims/", results.Interims.route()),
    path("v1/interims/<int:number>/", results.OneInterim.route()),
    re_path("^v1/", schema.no_such_call),
]
