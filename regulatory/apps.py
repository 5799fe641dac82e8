"""Adds the site files to the menu, the home page and the checks on accounts."""

from django.apps import AppConfig


class RegulatoryConfig(AppConfig):
    name = "regulatory"

    def ready(self) -> None:
        from hobit.accounts.actions.accounts import add_address_change_check
        from hobit.accounts.actions.grants import after_role_loss
        from hobit.accounts.roles import Permission
        from hobit.web import pages
        from regulatory.actions import end_delegations_without_role, require_nothing_filed_for
        from regulatory.views.files import home_panel
        from regulatory.views.offers import offers_panel

        add_address_change_check(require_nothing_filed_for)
        after_role_loss(end_delegations_without_role)
        pages.add_link(pages.Link(41, "Sites", "site_files", Permission.VIEW_SITE_FILES))
        pages.HOME.add(38, Permission.KEEP_SITE_FILES, "regulatory/home.html", home_panel)
        pages.HOME.add(39, Permission.ACTIVATE_SITES, "regulatory/parts/offers.html", offers_panel)
