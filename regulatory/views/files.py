"""The pages and the home panel that show the sites' regulatory files."""

from typing import Any

from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.selectors import sites_for
from regulatory.definition import current_requirements
from regulatory.models import Task
from regulatory.selectors import activations_of, files_of, filings_of, irb_withdrawals_of
from regulatory.views.offers import offers_panel


@access(Permission.VIEW_SITE_FILES)
def site_files(request: SignedInRequest) -> HttpResponse:
    """List the sites. Someone whose roles cover only one site goes straight to its file."""
    sites = list(sites_for(request.user, Permission.VIEW_SITE_FILES))
    if len(sites) == 1 and not can(request.user, Permission.VIEW_SITE_FILES):
        return redirect("site_file", sites[0].number)
    context: dict[str, Any] = {
        "files": files_of(sites),
        "may_manage_enrollment": can(request.user, Permission.MANAGE_ENROLLMENT),
        "may_keep_sponsor": can(request.user, Permission.KEEP_SPONSOR_DETAILS),
    }
    if can(request.user, Permission.ACTIVATE_SITES):
        context |= offers_panel(request.user) or {}
    return render(request, "regulatory/sites.html", context)


@access(Permission.VIEW_SITE_FILES)
def site_file(request: SignedInRequest, site_number: int) -> HttpResponse:
    site = get_object_or_404(sites_for(request.user, Permission.VIEW_SITE_FILES), number=site_number)
    [file] = files_of([site])
    context = {
        "site": site,
        "file": file,
        "tasks": list(Task),
        "courses": current_requirements().courses,
        "filings": filings_of(site),
        "activations": activations_of(site),
        "irb_withdrawals": irb_withdrawals_of(site, request.user),
        "may_keep": can(request.user, Permission.KEEP_SITE_FILES, site=site),
        "may_activate": can(request.user, Permission.ACTIVATE_SITES, site=site),
    }
    return render(request, "regulatory/site.html", context)


def home_panel(user: User) -> dict[str, Any] | None:
    """Return the context of the panel of site files that need attention, or None if none does."""
    files = files_of(sites_for(user, Permission.KEEP_SITE_FILES))
    needing_attention = [file for file in files if file.activation is None or file.concerns]
    if not needing_attention:
        return None
    return {"files": needing_attention}
