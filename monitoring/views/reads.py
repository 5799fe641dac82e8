"""The list of disagreements between central and site reads, as a page and as CSV."""

from collections.abc import Iterator

from django.http import HttpResponse, HttpResponseBase
from django.shortcuts import render

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, can_somewhere
from hobit.accounts.roles import Permission
from hobit.trial.models import Site
from hobit.web.downloads import download_csv
from hobit.web.pagination import page_of
from monitoring.rules.definition import current_monitoring
from monitoring.rules.reads import Disagreement
from monitoring.selectors.reads import disagreements_at, sites_to_compare

PAGE_SIZE = 50
HEADINGS = ("Subject", "Site", "Finding", "Site's read", "Central read")


@access(Permission.VIEW_CENTRAL_READS)
def disagreements(request: SignedInRequest) -> HttpResponse:
    sites = _permitted_sites(request.user)
    context = {
        "page": page_of(_filtered(request, sites), PAGE_SIZE, request),
        "sites": sites,
        "is_compared": bool(current_monitoring().comparisons),
    }
    return render(request, "monitoring/disagreements.html", context)


@access(Permission.VIEW_CENTRAL_READS)
def disagreements_csv(request: SignedInRequest) -> HttpResponseBase:
    rows = [_csv_row(disagreement) for disagreement in _filtered(request, _permitted_sites(request.user))]
    return download_csv(request, [HEADINGS, *rows], "central-read-disagreements.csv")


def has_reads_to_compare(user: User) -> bool:
    """Whether other pages should link to the list."""
    return bool(current_monitoring().comparisons) and _sees_both_reads(user)


def _sees_both_reads(user: User) -> bool:
    needed = (Permission.VIEW_CENTRAL_READS, Permission.VIEW_SITE_FORMS)
    return all(can_somewhere(user, permission) for permission in needed)


def _permitted_sites(user: User) -> list[Site]:
    if not _sees_both_reads(user):
        raise NotAllowed("Your role may not see the sites' own reads.")
    return list(sites_to_compare(user))


def _filtered(request: SignedInRequest, sites: list[Site]) -> Iterator[Disagreement]:
    chosen = [site for site in sites if str(site.number) == request.GET.get("site")]
    return disagreements_at(chosen or sites)


def _csv_row(disagreement: Disagreement) -> tuple[object, ...]:
    central = disagreement.central
    subject = central.sheet.casebook.subject
    return (
        subject.study_id,
        subject.site.number,
        central.cell.field.label,
        disagreement.at_site.text,
        central.text,
    )
