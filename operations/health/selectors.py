"""Reads the times from which the nightly checks count."""

from datetime import datetime

from hobit import clock
from hobit.audit.models import AuditEntry
from operations.health.models import AuditCheck


def last_audit_check() -> AuditCheck | None:
    return AuditCheck.objects.order_by("finished_at").last()


def installed_at() -> datetime:
    """Return the time of the first audit entry. The trial's own date will not do: the demo backdates it."""
    first_entry_at = AuditEntry.objects.order_by("pk").values_list("at", flat=True).first()
    return first_entry_at or clock.now()
