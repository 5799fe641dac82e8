from typing import Any

from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.selectors import sites_for
from regulatory.definition import current_requirements
from regulatory.selectors import activations_of, files_of, filings_of


@access(Permission.VIEW_SITE_FILES)
def site_files(request: SignedInRequest) -> HttpResponse:
    sites = list(sites_for(request.user, Permission.VIEW_SITE_FILES))
    if len(sites) == 1 and not can(request.user, Permission.VIEW_SITE_FILES):
        return redirect("site_file", sites[0].number)
    return render(request, "regulatory/sites.html", {"files": files_of(sites)})


@access(Permission.VIEW_SITE_FILES)
def site_file(request: SignedInRequest, site_number: int) -> HttpResponse:
    site = get_object_or_404(sites_for(request.user, Permission.VIEW_SITE_FILES), number=site_number)
    context = {
        "site": site,
        "file": files_of([site])[0],
        "courses": current_requirements().courses,
        "filings": filings_of(site),
        "activations": activations_of(site),
        "may_keep": can(request.user, Permission.KEEP_SITE_FILES, site=site),
        "may_activate": can(request.user, Permission.ACTIVATE_SITES, site=site),
    }
    return render(request, "regulatory/site.html", context)


def home_panel(user: User) -> dict[str, Any] | None:
    files = files_of(sites_for(user, Permission.KEEP_SITE_FILES))
    wanting = [each for each in files if each.activation is None or each.concerns]
    return {"files": wanting} if wanting else None
