"""The addresses of the health checks."""

from django.urls import path

from operations.health import views

urlpatterns = [
    path("health/", views.health, name="health"),
    path("health/live/", views.live, name="health_live"),
    path("health/details/", views.details, name="health_details"),
]
