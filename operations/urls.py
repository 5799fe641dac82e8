"""This app has no pages of its own. The health pages are in `operations.health.urls`."""

from django.urls import URLPattern

urlpatterns: list[URLPattern] = []
