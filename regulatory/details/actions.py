"""Every change to the sponsor's details, a site's facility and devices, and a device's evaluation."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

from django.core.exceptions import ValidationError

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import can, require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.common.text import clean_text
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from hobit.trial.models import Site
from hobit.trial.times import show_date
from regulatory.details.models import Details, Device, Evaluation, Facility, Sponsor
from regulatory.details.selectors import evaluation_of, facility_of, the_sponsor

# Answers by the name of their field. A field that is left out keeps its value.
Answers = Mapping[str, Any]
# These changes are rare, so they all take turns.
LOCK = "details for safety reports"


@action
def record_sponsor(*, answers: Answers, by: User) -> Sponsor:
    require(by, Permission.KEEP_SPONSOR_DETAILS)
    transaction_lock(LOCK)
    sponsor = the_sponsor()
    _fill_in(sponsor, answers)
    sponsor.save()
    return sponsor


@action
def record_facility(*, site: Site, answers: Answers, by: User) -> Facility:
    require(by, Permission.KEEP_SITE_FILES, site=site)
    transaction_lock(LOCK)
    facility = facility_of(site)
    _fill_in(facility, answers)
    facility.save()
    return facility


@action
def add_device(*, site: Site, answers: Answers, by: User) -> Device:
    """Add a device to the site's file. Sending the same answers again adds nothing."""
    require(by, Permission.KEEP_SITE_FILES, site=site)
    transaction_lock(LOCK)
    device = Device(site=site, recorded_at=clock.now())
    _fill_in_device(device, answers)
    namesake = Device.objects.filter(site=site, name__iexact=device.name).first()
    if namesake is None:
        device.save()
        return device
    is_same = all(getattr(namesake, name) == getattr(device, name) for name in Device.typed_fields())
    if namesake.retired_on or not is_same:
        raise Refused(f"{site} has a device named {namesake} already. Give this one another short name.")
    return namesake


@action
def correct_device(*, device: Device, answers: Answers, by: User) -> None:
    """Correct a device's details, for past reports too. A replacement is added as a new device."""
    require(by, Permission.KEEP_SITE_FILES, site=device.site)
    transaction_lock(LOCK)
    stored = Device.objects.get(pk=device.pk)
    if answers.get("name", stored.name) != stored.name:
        raise Refused("A device's short name cannot be changed, because adverse event forms use it.")
    _fill_in_device(stored, answers)
    stored.save()


@action
def set_retirement(*, device: Device, retired_on: date | None, by: User) -> None:
    """Record a device's last day in use, or with None put it back in use."""
    require(by, Permission.KEEP_SITE_FILES, site=device.site)
    if retired_on and retired_on > device.site.date_of(clock.now()):
        raise Refused("The last day in use cannot be in the future.")
    transaction_lock(LOCK)
    Device.objects.filter(pk=device.pk).update(retired_on=retired_on)


@action
def record_evaluation(
    *, report_number: str, answers: Answers, earliest_day: date = date.min, by: User
) -> Evaluation:
    """Record the evaluation of one report's device. The caller checks that the user may see that report.

    `earliest_day` is the first on which the event or the problem can have happened.
    """
    if not can(by, Permission.REVIEW_EVENTS):
        require(by, Permission.FILE_SAFETY_REPORTS)
    transaction_lock(LOCK)
    evaluation = evaluation_of(report_number)
    _fill_in(evaluation, answers)
    # It may be tomorrow already where the manufacturer is.
    latest_day = clock.now().date() + timedelta(days=1)
    if evaluation.returned_on and evaluation.returned_on > latest_day:
        raise Refused("The date of return cannot be in the future.")
    if evaluation.returned_on and evaluation.returned_on < earliest_day:
        raise Refused(
            f"The date of return cannot be before the event: give {show_date(earliest_day)} or later."
        )
    evaluation.save()
    return evaluation


def _fill_in_device(device: Device, answers: Answers) -> None:
    _fill_in(device, answers)
    if device.reprocessor and not device.is_single_use:
        raise Refused("Name a reprocessor only for a device that is labeled for single use.")


def _fill_in(row: Details, answers: Answers) -> None:
    """Put the answers in the row, and refuse the first that does not fit its field."""
    for name, answer in answers.items():
        if name not in row.typed_fields():
            raise Refused(f"There is no detail named '{name:.100}'.")
        if isinstance(answer, str):
            answer = clean_text(answer)
        setattr(row, name, answer)
    try:
        row.clean_fields()
    except ValidationError as error:
        name, messages = next(iter(error.message_dict.items()))
        raise Refused(f"{row.label_of(name)}: {messages[0]}") from None
