"""The readiness page, its test email, and its panels on other pages."""

from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.outbox.selectors import mail_server
from hobit.trial.models import Site
from operations.readiness.actions import queue_test_email
from operations.readiness.selectors import Section, last_test_email, sections_for
from operations.readiness.vacancies import alarming_vacancies


@access(Permission.VIEW_READINESS)
def readiness(request: SignedInRequest) -> HttpResponse:
    sections = sections_for(request.user)
    context = {
        "sections": [section for section in sections if section.lacks],
        "ready_sites": [section.site for section in sections if section.site and not section.lacks],
        "count": _count(sections),
        "alarm": alarm_panel(request.user),
        "permissions": {permission for permission in Permission if can(request.user, permission)},
        "has_server": bool(mail_server()),
        "test_email": last_test_email(request.user),
    }
    return render(request, "readiness/page.html", context)


@access(Permission.VIEW_READINESS)
@require_POST
def send_test_email(request: SignedInRequest) -> HttpResponse:
    if mail_server():
        queue_test_email(by=request.user)
        messages.success(request, f"A test email is on its way to {request.user.email}.")
    else:
        messages.error(request, "No mail server is set up. Ask whoever runs the server to set SMTP_URL.")
    return redirect("readiness")


def alarm_panel(user: User) -> dict[str, Any] | None:
    """Return the context of the alarm that names the vacant roles, or None if there is none."""
    vacancies = alarming_vacancies()
    if not vacancies:
        return None
    return {"vacancies": vacancies}


def home_panel(user: User) -> dict[str, Any] | None:
    """Return the context of the panel that counts what is lacking, or None if nothing is."""
    count = _count(sections_for(user))
    if not count:
        return None
    return {"count": count}


def activation_panel(user: User, site: Site) -> dict[str, Any] | None:
    """Return the context of the warning shown before a site is activated, or None if nothing is lacking."""
    sections = sections_for(user, activating=site)
    if not _count(sections):
        return None
    return {"sections": sections}


def _count(sections: list[Section]) -> int:
    return sum(len(section.lacks) for section in sections)
