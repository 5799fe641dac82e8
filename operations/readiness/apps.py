"""Adds the readiness page to the menu, and its panels to the home page and to a site's activation."""

from django.apps import AppConfig


class ReadinessConfig(AppConfig):
    name = "operations.readiness"

    def ready(self) -> None:
        from hobit.accounts.roles import Permission
        from hobit.web import pages
        from operations.readiness import views

        permission = Permission.VIEW_READINESS
        pages.add_link(pages.Link(93, "Readiness", "readiness", permission))
        pages.HOME.add(0, permission, "readiness/alarm.html", views.alarm_panel)
        pages.HOME.add(91, permission, "readiness/home.html", views.home_panel)
        pages.ON_ACTIVATION.add(10, permission, "readiness/activation.html", views.activation_panel)
