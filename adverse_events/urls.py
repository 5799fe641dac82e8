"""The addresses of the safety pages."""

from django.urls import include, path

from adverse_events.views import case_tasks, cases, event_list, lists, sites, terms

urlpatterns = [
    path("safety/", lists.safety, name="safety"),
    path("safety/events.csv", event_list.events_csv, name="events_csv"),
    path("safety/terms/", terms.term_search, name="terms"),
    path("safety/cases/<slug:code>/", cases.case_page, name="case"),
    path("safety/cases/<slug:code>/causality/", case_tasks.sign_causality, name="sign_causality"),
    path("safety/cases/<slug:code>/follow-up/", case_tasks.follow_up, name="follow_up"),
    path("safety/cases/<slug:code>/decision/", case_tasks.carry_out, name="carry_out"),
    path("safety/required/", include("adverse_events.reporting.urls")),
    path("safety/notices/<slug:code>/", sites.notice_page, name="notice"),
    path("safety/prompts/<slug:code>/", sites.prompt_page, name="prompt"),
]
