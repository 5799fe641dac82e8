from datetime import datetime

from hobit import clock
from hobit.audit.models import AuditEntry
from operations.health.models import AuditCheck


def last_audit_check() -> AuditCheck | None:
    return AuditCheck.objects.order_by("finished_at").last()


def installed_at() -> datetime:
    """By the trail's clock, because the demo dates its trial in the past."""
    return AuditEntry.objects.order_by("pk").values_list("at", flat=True).first() or clock.now()
