"""Reads the details for safety reports, and says which are missing."""

from collections import defaultdict
from collections.abc import Iterable

from django.db.models import QuerySet

from hobit.trial.models import Site
from regulatory.details.models import Device, Evaluation, Facility, Sponsor


def the_sponsor() -> Sponsor:
    """Return the sponsor's details, which are blank and unsaved until someone records them."""
    return Sponsor.objects.first() or Sponsor(pk=1)


def facility_of(site: Site) -> Facility:
    """Return the site's facility, which is blank and unsaved until someone records it."""
    return Facility.objects.filter(site=site).first() or Facility(site=site)


def evaluation_of(report_number: str) -> Evaluation:
    """Return the report's device evaluation, which is blank and unsaved until someone records it."""
    stored = Evaluation.objects.filter(report_number=report_number).first()
    return stored or Evaluation(report_number=report_number)


def devices_at(site: Site) -> QuerySet[Device]:
    """Return the devices that are in use at the site."""
    return Device.objects.filter(site=site, retired_on=None)


def missing_for_trial() -> list[str]:
    """Return a sentence for what the sponsor's details lack, or nothing if they are complete."""
    sponsor = the_sponsor()
    if not sponsor.name:
        return ["The sponsor's details are not recorded."]
    if sponsor.blanks:
        return [f"The sponsor's details lack: {'; '.join(sponsor.blanks)}."]
    return []


def missing_at(site: Site) -> list[str]:
    """Return a sentence for each gap in the details of the site's facility and devices."""
    return missing_by_site([site])[site.pk]


def missing_by_site(sites: Iterable[Site]) -> dict[int, list[str]]:
    """Return `missing_at` for each site, by its primary key, in two queries."""
    site_ids = [site.pk for site in sites]
    facilities = {facility.site_id: facility for facility in Facility.objects.filter(site__in=site_ids)}
    devices = defaultdict(list)
    for device in Device.objects.filter(site__in=site_ids, retired_on=None):
        devices[device.site_id].append(device)
    return {site_id: _gaps(facilities.get(site_id), devices[site_id]) for site_id in site_ids}


def _gaps(facility: Facility | None, devices: list[Device]) -> list[str]:
    gaps = []
    if facility is None:
        gaps.append("The facility's name, address and phone are not recorded.")
    elif facility.blanks:
        gaps.append(f"The facility's details lack: {'; '.join(facility.blanks)}.")
    if not devices:
        gaps.append("No device is recorded as in use.")
    for device in devices:
        if device.blanks:
            gaps.append(f"The details of {device} lack: {'; '.join(device.blanks)}.")
    return gaps
