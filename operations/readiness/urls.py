"""The addresses of the readiness page."""

from django.urls import path

from operations.readiness import views

urlpatterns = [
    path("readiness/", views.readiness, name="readiness"),
    path("readiness/test-email/", views.send_test_email, name="send_test_email"),
]
