"""Reads the interims and the decisions on them for a data cut, and tells when a decision needs a report."""

from datetime import datetime
from typing import Any

from adaptive.models import Interim, VectorDecision
from adaptive.selectors import evidence_of
from hobit import clock
from reports.cut import CutInterim
from reports.interim_rows import CutDecision, Look
from reports.models import Kind as ReportKind
from reports.models import Report

Kind = VectorDecision.Kind
# The decisions after which an interim's advice no longer stands.
SETTING_ASIDE = (Kind.DECLINE, Kind.WITHDRAW)


def cut_interims() -> list[CutInterim]:
    """Return every finished interim, published or not, oldest first."""
    finished = Interim.objects.exclude(finished_at=None).order_by("number")
    interims = finished.select_related("vector").prefetch_related("decisions").defer("forecast_plan")
    return [_cut_interim(interim) for interim in interims]


def cut_decisions() -> list[CutDecision]:
    return [
        CutDecision(decision.made_at, decision.kind, str(decision), decision.reason)
        for decision in VectorDecision.objects.select_related("interim")
    ]


def is_closed_report_outdated() -> bool:
    """Return whether an interim has been declined or withdrawn since the last closed report was asked for."""
    # A decision that another server's clock dates in the future would call for one report after another.
    decision = VectorDecision.objects.filter(kind__in=SETTING_ASIDE, made_at__lte=clock.now()).last()
    if decision is None:
        return False
    return not Report.objects.filter(kind=ReportKind.CLOSED, requested_at__gte=decision.made_at).exists()


def _cut_interim(interim: Interim) -> CutInterim:
    return CutInterim(
        number=interim.number,
        cut_at=interim.cut_at,
        enrolled=interim.enrolled,
        is_scheduled=interim.due_at is not None,
        status=interim.get_status_display(),
        advice=interim.decision,
        is_close_call=interim.is_close_call,
        design=interim.design,
        result=_standing_result(interim),
        finished_at=interim.finished_at,
        look=_look(interim),
    )


def _standing_result(interim: Interim) -> dict[str, Any] | None:
    if interim.result is None or not interim.decision:
        return None
    return {**interim.result, "evidence": evidence_of(interim)}


def _look(interim: Interim) -> Look:
    decided_at = {decision.kind: decision.made_at for decision in interim.decisions.all()}
    return Look(
        reason=interim.reason,
        problem=interim.problem,
        finding=interim.finding,
        found_a_boundary=interim.found_a_boundary,
        is_comparable=interim.is_comparable,
        stood_from=_stood_from(interim, decided_at.get(Kind.PUBLISH)),
        stood_until=decided_at.get(Kind.DECLINE) or decided_at.get(Kind.WITHDRAW),
        shares=list(interim.vector.shares) if interim.vector else None,
    )


def _stood_from(interim: Interim, published_by_hand_at: datetime | None) -> datetime | None:
    if not interim.finding or interim.status == Interim.Status.OUTDATED:
        return None
    return interim.finished_at if interim.publishes else published_by_hand_at
