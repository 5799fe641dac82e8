"""Works out at which site an event happened, and which of the site's devices it concerns."""

from datetime import datetime, time

from adverse_events.event_form import days_of
from crfs.casebooks.casebook import Casebook, Sheet
from hobit.audit.models import AuditEntry
from hobit.trial.models import Site, Subject
from regulatory.details.models import Device
from regulatory.details.selectors import devices_at

# What a field's `suggest` key names to offer the site's devices.
SITE_DEVICES = "site_devices"


def began_at(event: Sheet) -> datetime:
    """Return the onset, or the earliest that it can be, or failing that when the site learned of it."""
    onset = event.value("ae_onset_at")
    if isinstance(onset, datetime):
        return onset
    if days := days_of(event, "ae_onset_at"):
        return datetime.combine(days.first, time(), event.casebook.zone)
    aware_at = event.value("ae_aware_at")
    if isinstance(aware_at, datetime):
        return aware_at
    return event.casebook.now


def site_at(subject: Subject, instant: datetime) -> Site:
    """Return the site that had the subject at this instant."""
    for moved_at, left_site_id in _moves_of(subject):
        if instant < moved_at:
            return Site.objects.get(pk=left_site_id)
    return subject.site


def _moves_of(subject: Subject) -> list[tuple[datetime, int]]:
    """Return when the subject left which site, earliest first. Only the audit trail keeps every move."""
    if subject.moved_from_number is None:
        return []
    entries = AuditEntry.objects.filter(
        table_name=Subject._meta.db_table, row_id=subject.pk, old__has_key="site_id"
    )
    return list(entries.order_by("pk").values_list("at", "old__site_id"))


def device_named(name: str, site: Site) -> Device | None:
    """Return the site's device with this short name, even if it has been retired."""
    return Device.objects.filter(site=site, name__iexact=name).first()


def devices_in_use(site: Site, instant: datetime) -> list[Device]:
    """Return the devices that the site had at this instant, as far as its file tells."""
    not_yet_retired = list(Device.objects.filter(site=site).exclude(retired_on__lt=site.date_of(instant)))
    on_file_then = [device for device in not_yet_retired if device.recorded_at <= instant]
    if on_file_then:
        return on_file_then
    # A site may fill in its file only once a report needs it.
    return not_yet_retired


def device_names(casebook: Casebook) -> list[str]:
    """Return the devices to offer on a form: the site's, then those of any site that the subject left."""
    subject = casebook.subject
    devices = list(devices_at(subject.site))
    left_site_ids = [site_id for _, site_id in _moves_of(subject)]
    devices += Device.objects.filter(site__in=left_site_ids, retired_on=None)
    return list(dict.fromkeys(device.name for device in devices))
