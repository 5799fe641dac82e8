from django.apps import AppConfig


class RegulatoryConfig(AppConfig):
    name = "hobit.regulatory"

    def ready(self) -> None:
        from hobit import pages
        from hobit.accounts.roles import Permission
        from hobit.regulatory.views.files import home_panel

        pages.add_link(pages.Link(41, "Sites", "site_files", Permission.VIEW_SITE_FILES))
        pages.HOME.add(38, Permission.KEEP_SITE_FILES, "regulatory/home.html", home_panel)
