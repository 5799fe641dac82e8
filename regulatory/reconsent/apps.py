"""Adds the revision of the consent form to the home page."""

from django.apps import AppConfig


class ReconsentConfig(AppConfig):
    name = "regulatory.reconsent"

    def ready(self) -> None:
        from hobit.accounts.roles import Permission
        from hobit.web import pages
        from regulatory.reconsent.views import home_panel

        concerned = (Permission.RANDOMIZE, Permission.MANAGE_ENROLLMENT)
        pages.HOME.add(27, concerned, "regulatory/reconsent/home.html", home_panel)
