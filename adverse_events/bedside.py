"""What the safety review tells those who are about to randomize a patient or give a session."""

from collections.abc import Iterator
from typing import Any

from django.db import models
from django.db.models import Exists, OuterRef, QuerySet, Value, When
from django.db.models.functions import JSONObject
from django.urls import reverse

from adverse_events.definition import FORM, has_safety
from adverse_events.event_form import FINAL_OUTCOMES, is_serious
from adverse_events.models import DECISIONS, CaseStep
from adverse_events.reporting.selectors import standing_risks
from crfs.casebooks.casebook import Casebook, Sheet
from randomization.models import EnrollmentState, EnrolmentChange
from randomization.stops import OrderKind
from treatment.cautions import Caution


def risk_orders() -> QuerySet[Any, Any]:
    order = JSONObject(kind=Value(OrderKind.RISK.value), code="code", text="description")
    return standing_risks().order_by("pk").values(json=order)


def committee_orders() -> QuerySet[Any, Any]:
    """Return each confirmed pause or stop, until enrollment is next opened for the whole trial."""
    reopenings = EnrolmentChange.objects.filter(
        site=None, state=EnrollmentState.OPEN, changed_at__gt=OuterRef("at")
    )
    confirmed = CaseStep.objects.filter(name="carry_out", summary__in=(DECISIONS["pause"], DECISIONS["stop"]))
    kind = models.Case(
        When(summary=DECISIONS["stop"], then=Value(OrderKind.STOP.value)),
        default=Value(OrderKind.PAUSE.value),
    )
    return confirmed.filter(~Exists(reopenings)).values(json=JSONObject(kind=kind, code="case__code"))


def undecided_events(casebook: Casebook) -> Iterator[Caution]:
    """Yield a caution for each unresolved serious event, even a draft, with no action on treatment yet."""
    if not has_safety():
        return
    casebook.expect(FORM)
    for sheet in casebook.sheets_with("ae_action"):
        record = sheet.record
        if record is None or not _awaits_action(sheet):
            continue
        term = sheet.values.get("ae_term")
        yield Caution(
            message="A serious event is unresolved, and its action on study treatment is not yet answered",
            link_text=term if isinstance(term, str) else "Open the event",
            address=reverse("record", args=[casebook.subject.study_id, record.visit, FORM, record.instance]),
        )


def _awaits_action(sheet: Sheet) -> bool:
    # An answer that is blank or marked as missing is not a string.
    is_answered = isinstance(sheet.values.get("ae_action"), str)
    is_over = sheet.values.get("ae_outcome") in FINAL_OUTCOMES
    return is_serious(sheet) and not is_answered and not is_over
