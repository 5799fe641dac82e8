"""Adds the health page's link and home panel, and starts recording the workers' pulses."""

from django.apps import AppConfig


class HealthConfig(AppConfig):
    name = "operations.health"

    def ready(self) -> None:
        from hobit.accounts.roles import Permission
        from hobit.web import pages
        from operations.health import pulses
        from operations.health.views import home_panel

        pulses.connect()
        pages.add_link(pages.Link(96, "Health", "health_details", Permission.VIEW_HEALTH))
        pages.HOME.add(0, Permission.VIEW_HEALTH, "health/home.html", home_panel)
