"""The frame's extension points, and what lists and forms share. Packages register in `AppConfig.ready`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from django import forms
from django.core.paginator import Page, Paginator
from django.http import HttpRequest
from django.template.loader import render_to_string
from django.utils.safestring import SafeString

from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere
from hobit.accounts.roles import Permission
from hobit.audit.actions import MAX_REASON_LENGTH
from hobit.errors import Refused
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


class PlainForm(forms.Form):
    """A small form that is not a case report form."""

    template_name = "parts/form.html"

    @classmethod
    def of(cls, request: HttpRequest, **options: Any) -> Self:
        return cls(request.POST if request.method == "POST" else None, **options)


class ReasonField(forms.CharField):
    def __init__(self, **options: Any) -> None:
        super().__init__(max_length=MAX_REASON_LENGTH, widget=forms.Textarea({"rows": 2}), **options)


class ReasonForm(PlainForm):
    reason = ReasonField()


def attempt(form: forms.Form, act: Callable[[dict[str, Any]], object]) -> bool:
    """Run an action on a valid form. A refusal becomes the form's error, beside what was typed."""
    if not form.is_valid():
        return False
    try:
        act(form.cleaned_data)
    except Refused as refusal:
        form.add_error(None, str(refusal))
        return False
    return True


def page_of(rows: Iterable[Any], size: int, request: HttpRequest) -> "Page[Any]":
    """All rows are counted, but only one page's are kept: the one asked for, or else the last."""
    asked = request.GET.get("page", "")
    number = max(int(asked), 1) if asked.isdecimal() and len(asked) < 10 else 1
    count = 0
    kept: list[Any] = []
    for row in rows:
        if count < number * size:
            if count % size == 0:
                kept.clear()
            kept.append(row)
        count += 1
    page: Page[Any] = Paginator(range(count), size).get_page(number)
    page.object_list = kept
    return page
