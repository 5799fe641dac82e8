"""Adds the board's meetings to the menu, and what they ask for to the home page."""

from django.apps import AppConfig


class MeetingsConfig(AppConfig):
    name = "reports.meetings"

    def ready(self) -> None:
        from hobit.accounts.roles import Permission
        from hobit.web import pages
        from reports.meetings.views.reading import home_panel

        pages.add_link(pages.Link(61, "Board", "meetings", Permission.VIEW_BOARD_LETTERS))
        pages.HOME.add(8, Permission.VIEW_BOARD_LETTERS, "reports/meetings/home.html", home_panel)
