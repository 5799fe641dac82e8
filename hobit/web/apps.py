"""Registers the links and panels of the pages that every trial has."""

from django.apps import AppConfig


class WebConfig(AppConfig):
    name = "hobit.web"

    def ready(self) -> None:
        from hobit.accounts.roles import Permission
        from hobit.web import pages
        from hobit.web.views import access_review, administration, failed_mail

        pages.add_link(pages.Link(90, "Accounts", "accounts", Permission.MANAGE_ACCOUNTS))
        pages.add_link(pages.Link(91, "Sites", "sites", Permission.MANAGE_ACCOUNTS))
        pages.add_link(pages.Link(92, "Access", "access_review", Permission.REVIEW_ACCESS))
        pages.HOME.add(1, Permission.VIEW_FAILED_MAIL, "outbox/failed.html", failed_mail.home_panel)
        pages.HOME.add(90, Permission.MANAGE_ACCOUNTS, "accounts/home.html", administration.home_panel)
        pages.HOME.add(92, Permission.REVIEW_ACCESS, "accounts/home_review.html", access_review.home_panel)
