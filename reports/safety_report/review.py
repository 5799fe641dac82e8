"""What the sponsor concluded about an event or a device problem, and whether FDA has yet to hear of it."""

from datetime import datetime

from django.db.models import QuerySet

from adverse_events.definition import current_safety
from adverse_events.models import Matter, Trigger
from hobit.audit.models import AuditEntry
from hobit.trial.times import show_date, show_instant
from regulatory.details.models import Evaluation
from reports.safety_report.items import Item


def risks_of(origins: QuerySet[Matter]) -> list[Matter]:
    """Return the judgments of unreasonable risk that came of these matters, and were not cancelled."""
    risks = Matter.objects.filter(trigger=Trigger.UNREASONABLE_RISK, origin__in=origins, cancelled_at=None)
    return list(risks.order_by("pk"))


def risk_items(risks: list[Matter]) -> list[Item]:
    items = []
    for risk in risks:
        judgment = f"Judged on {_sponsors_day(risk.occurred_at)} ({risk.code}): {risk.description}"
        items.append(Item("Unreasonable risk", judgment))
        if risk.lifted_at:
            items.append(Item("Warning lifted", f"On {_sponsors_day(risk.lifted_at)}: {risk.lift_reason}"))
    return items


def assessment_item(matter: Matter) -> Item:
    label = "The medical monitor's assessment"
    if matter.assessed_at is None or matter.assessed_by is None:
        return Item(label, "Not yet assessed")
    return Item(
        label, f"{matter.assessment} ({matter.assessed_by.name}, {sponsors_time(matter.assessed_at)})"
    )


def has_news_since(filed_at: datetime, report_number: str, risks: list[Matter]) -> bool:
    """Return whether the device's evaluation has changed, or a risk was judged, since this instant."""
    evaluation_ids = Evaluation.objects.filter(report_number=report_number).values("pk")
    later_entries = AuditEntry.objects.filter(at__gt=filed_at)
    if later_entries.filter(table_name=Evaluation._meta.db_table, row_id__in=evaluation_ids).exists():
        return True
    risk_ids = [risk.pk for risk in risks]
    return later_entries.filter(table_name=Matter._meta.db_table, row_id__in=risk_ids).exists()


def sponsors_time(instant: datetime) -> str:
    return show_instant(instant, current_safety().clocks.sponsor_zone)


def _sponsors_day(instant: datetime) -> str:
    return show_date(instant.astimezone(current_safety().clocks.sponsor_zone).date())
