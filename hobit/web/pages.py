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
    order: int
    label: str
    route: str
    permission: Permission
    # False hides it: the study has no such part.
    applies: Callable[[], bool] = lambda: True


PanelContext = Callable[..., Mapping[str, Any] | None]


@dataclass(frozen=True)
class Panel:
    order: int
    permissions: tuple[Permission, ...]
    template: str
    context: PanelContext


@dataclass
class Panels:
    """A place on a page. A panel's function gets the user and the page's topic; None hides the panel."""

    panels: list[Panel] = field(default_factory=list)

    def add(
        self, order: int, any_of: Permission | tuple[Permission, ...], template: str, context: PanelContext
    ) -> None:
        self.panels.append(
            Panel(order, any_of if isinstance(any_of, tuple) else (any_of,), template, context)
        )
        self.panels.sort(key=lambda panel: panel.order)

    def render(
        self, user: User, *about: object, site: Site | None = None, request: HttpRequest | None = None
    ) -> list[SafeString]:
        """The request is needed by panels that hold a form."""

        def holds(permission: Permission) -> bool:
            return can(user, permission, site=site) if site else can_somewhere(user, permission)

        return [
            render_to_string(panel.template, context, request)
            for panel in self.panels
            if any(map(holds, panel.permissions)) and (context := panel.context(user, *about)) is not None
        ]


HOME = Panels()
SUBJECT = Panels()  # About a casebook.
ABOVE_FORM, BELOW_FORM = Panels(), Panels()  # About a sheet, and drawn again as it is typed.
ON_READING = Panels()  # About a place and its record, on the page of someone who does not enter it.
_links: list[Link] = []


def add_link(link: Link) -> None:
    _links.append(link)
    _links.sort(key=lambda each: each.order)


def links_for(user: User) -> list[Link]:
    return [link for link in _links if can_somewhere(user, link.permission) and link.applies()]
