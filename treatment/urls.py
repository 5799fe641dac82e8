"""The URL of a subject's treatment page."""

from django.urls import path

from treatment import views

urlpatterns = [path("subjects/<slug:study_id>/treatment/", views.treatment, name="treatment")]
