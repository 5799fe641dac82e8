"""The menu's links and the pages' panels. Each package adds its own in `AppConfig.ready`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from django.http import HttpRequest
from django.template.loader import render_to_string
from django.utils.safestring import SafeString

from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere
from hobit.accounts.roles import Permission
from hobit.trial.models import Site


@dataclass(frozen=True)
class Link:
    """A link in the main menu, shown to users who have the permission at any site."""

    order: int
    label: str
    route: str
    permission: Permission
    # Returning False hides the link, for a study that has no such feature.
    applies: Callable[[], bool] = lambda: True


PanelContext = Callable[..., Mapping[str, Any] | None]


@dataclass(frozen=True)
class Panel:
    """A part of a page that a package adds. It is shown to users who have any of the permissions."""

    order: int
    permissions: tuple[Permission, ...]
    template: str
    context: PanelContext


@dataclass
class Panels:
    """A place on a page where packages can add panels."""

    panels: list[Panel] = field(default_factory=list)

    def add(
        self, order: int, any_of: Permission | tuple[Permission, ...], template: str, context: PanelContext
    ) -> None:
        """Add a panel for users who have any of the permissions.

        `context` is called with the user and what the page is about. It returns None to hide the panel.
        """
        permissions = any_of if isinstance(any_of, tuple) else (any_of,)
        self.panels.append(Panel(order, permissions, template, context))
        self.panels.sort(key=lambda panel: panel.order)

    def render(
        self, user: User, *about: object, site: Site | None = None, request: HttpRequest | None = None
    ) -> list[SafeString]:
        """Return the HTML of each panel that the user may see. Panels that hold a form need the request."""

        def has_permission(permission: Permission) -> bool:
            if site:
                return can(user, permission, site=site)
            return can_somewhere(user, permission)

        rendered = []
        for panel in self.panels:
            if not any(has_permission(permission) for permission in panel.permissions):
                continue
            context = panel.context(user, *about)
            if context is not None:
                rendered.append(render_to_string(panel.template, context, request))
        return rendered


HOME = Panels()
# On a subject's page. Each panel is given the casebook.
SUBJECT = Panels()
# Around a form that is being entered. Each panel is given its values, and is drawn again as they are typed.
ABOVE_FORM = Panels()
BELOW_FORM = Panels()
# On a form's read-only page. Each panel is given the form's location and its record.
ON_READING = Panels()
# On the page that activates a site. Each panel is given the site.
ON_ACTIVATION = Panels()
# On a safety case's page. Each panel is given the case.
SAFETY_CASE = Panels()
# On the page of a matter that calls for a report, such as a device problem. Each panel is given the matter.
REPORTABLE_MATTER = Panels()

_links: list[Link] = []


def add_link(link: Link) -> None:
    _links.append(link)
    _links.sort(key=lambda added: added.order)


def links_for(user: User) -> list[Link]:
    """Return the menu links that the user may see, in order."""
    return [link for link in _links if can_somewhere(user, link.permission) and link.applies()]
