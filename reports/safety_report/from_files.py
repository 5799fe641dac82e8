"""The items that come from the sponsor's details and a site's file, for either kind of report."""

from datetime import datetime

from adverse_events.definition import current_safety
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.trial.models import Site
from hobit.trial.times import show_date, show_instant
from regulatory.details.models import Device
from regulatory.details.selectors import evaluation_of, facility_of, the_sponsor
from reports.safety_report.items import Item, yes_or_no

IN_SPONSOR_DETAILS = "The project manager or the principal investigator can add to the sponsor's details"
IN_EVALUATION = (
    "The principal investigator or the internal medical monitor can add to the device's evaluation"
)


def in_file_of(site: Site) -> str:
    return f"The site's investigator or the project manager can add to the file of {site}"


def facility_items(site: Site) -> list[Item]:
    """Return the name, address and phone of the place where it happened."""
    items = [Item("Site", f"{site} ({site.country})")]
    for label, text in facility_of(site).answers():
        items.append(Item(label, text, in_file_of(site)))
    return items


def device_items(device: Device, implant_dates: list[Item]) -> list[Item]:
    """Return what identifies the device, and how it is used. `implant_dates` count only for an implant."""
    remedy = f"{in_file_of(device.site)}, for {device}"
    items = [Item(label, text, remedy) for label, text in device.answers()]
    if device.is_implanted:
        items += implant_dates
    else:
        items.append(Item("Dates implanted and explanted", "Does not apply: it is not implanted"))

    if not device.is_single_use:
        reprocessing = "Does not apply: it is not a single-use device"
        use = "Unknown: the device is reusable"
    elif device.reprocessor:
        reprocessing = f"Yes, by {device.reprocessor}"
        use = "Reuse"
    else:
        reprocessing = "No"
        use = "Initial use"
    return [
        *items,
        Item("Labeled for single use", yes_or_no(device.is_single_use)),
        Item("Single-use device reprocessed and reused", reprocessing),
        Item("Initial use or reuse", use),
    ]


def unidentified_device(remedy: str) -> list[Item]:
    return [Item("The device's name, manufacturer, numbers and dates", "", remedy)]


def reporter_items(reporter: User, site: Site, *, told_fda: str) -> list[Item]:
    """Return who first reported it. `site` is the one for which they did."""
    facility = facility_of(site)
    return [
        Item("Name", reporter.name),
        Item("Occupation", _occupation(reporter, site)),
        Item("Email", reporter.email),
        Item("Site", f"{site} ({site.country})"),
        Item("Address", facility.address, in_file_of(site)),
        Item("Phone", facility.phone, in_file_of(site)),
        # The regulation asks for this only if it is known.
        Item("Also reported to FDA", told_fda or "Not known"),
    ]


def _occupation(reporter: User, site: Site) -> str:
    """Name the reporter's roles at the site, or else any of theirs. They may have left the trial since."""
    grants = list(reporter.grants.order_by("pk"))
    at_site = [grant for grant in grants if grant.site_id == site.pk]
    labels = [str(Role(grant.role).label) for grant in at_site or grants]
    return ", ".join(dict.fromkeys(labels))


def sponsor_items(report_number: str, first_notice_at: datetime | None, earlier_reports: int) -> list[Item]:
    items = [Item(label, text, IN_SPONSOR_DETAILS) for label, text in the_sponsor().answers()]
    received = "Not yet received as a serious event"
    if first_notice_at:
        received = show_instant(first_notice_at, current_safety().clocks.sponsor_zone)
    return [
        *items,
        Item("Report source", "Study"),
        Item("First received by the sponsor", received),
        Item("Report number", report_number),
        Item("Type of report", type_of_report(earlier_reports)),
    ]


def type_of_report(earlier_reports: int) -> str:
    if earlier_reports:
        return f"Follow-up report {earlier_reports}"
    return "Initial report"


def report_date_item(now: datetime) -> Item:
    today = now.astimezone(current_safety().clocks.sponsor_zone).date()
    return Item("Date of this report", show_date(today))


def follow_up_item(earlier_reports: int) -> Item:
    if earlier_reports:
        return Item("Type of follow-up", "Additional or corrected information, with all data as of today")
    return Item("Type of follow-up", "Does not apply: this is the initial report")


def evaluation_items(report_number: str) -> list[Item]:
    """Return what was found out about the device, and done about it."""
    evaluation = evaluation_of(report_number)
    returned = ""
    correction = ""
    # A blank means "no" only once somebody has filled in the evaluation.
    if evaluation.pk:
        returned = f"Yes, on {show_date(evaluation.returned_on)}" if evaluation.returned_on else "No"
        correction = f"Yes, number {evaluation.correction_number}" if evaluation.correction_number else "No"
    return [
        Item("Returned to the manufacturer", returned, IN_EVALUATION),
        Item("Evaluation, or why there was none", evaluation.summary, IN_EVALUATION),
        Item("Evaluation codes", evaluation.codes, IN_EVALUATION),
        Item("Remedial action", evaluation.remedial_action, IN_EVALUATION),
        Item("Reported as a correction or removal", correction, IN_EVALUATION),
        Item("Additional narrative and corrected data", evaluation.narrative or "None"),
    ]
