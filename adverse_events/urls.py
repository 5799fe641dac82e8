"""The addresses of the safety pages."""

from django.urls import path

from adverse_events.views import cases, event_list, lists, sites, terms

urlpatterns = [
    path("safety/", lists.safety, name="safety"),
    path("safety/events.csv", event_list.events_csv, name="events_csv"),
    path("safety/terms/", terms.term_search, name="terms"),
    path("safety/cases/<slug:code>/", cases.case_page, name="case"),
    path("safety/notices/<slug:code>/", sites.notice_page, name="notice"),
    path("safety/prompts/<slug:code>/", sites.prompt_page, name="prompt"),
]
