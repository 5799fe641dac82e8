"""Read interims and simulations for a user who may see them."""

from typing import Any

from django.db.models import Count, QuerySet

from adaptive.evidence.counts import count_responses
from adaptive.models import Interim, Simulation, VectorDecision
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.errors import HobitError
from hobit.trial.study import current_study


def interims_for(user: User) -> QuerySet[Interim]:
    require(user, Permission.VIEW_ALLOCATION)
    return Interim.objects.select_related("started_by").order_by("-number")


def decisions_for(user: User) -> QuerySet[VectorDecision]:
    require(user, Permission.VIEW_ALLOCATION)
    return VectorDecision.objects.select_related("interim", "made_by").order_by("-pk")


def unpublished_crossings_for(user: User) -> list[Interim]:
    """Return the scheduled interims that crossed a boundary and are not published, oldest first."""
    require(user, Permission.VIEW_CLOSED_REPORTS)
    scheduled = Interim.objects.exclude(due_at=None).exclude(status=Interim.Status.PUBLISHED)
    in_order = scheduled.defer("subject_table", "forecast_plan").order_by("number")
    return [interim for interim in in_order if interim.found_a_boundary]


def advising_interim() -> Interim | None:
    """Return the latest interim whose advice stands. The caller checks who may see it."""
    return Interim.objects.filter(status__in=Interim.ADVISING).order_by("number").last()


def evidence_of(interim: Interim) -> dict[str, Any]:
    """Return a result's evidence, with the label of each response's visit. The caller checks who may see it.

    If no counts were stored, they are made now from the frozen table.
    """
    evidence = dict((interim.result or {}).get("evidence", {}))
    if "counts" not in evidence:
        try:
            evidence["counts"] = count_responses(*interim.inputs())
        except HobitError as error:
            evidence["gaps"] = {**evidence.get("gaps", {}), "counts": str(error)}
    study = current_study()
    labels = {response.name: study.visit(response.visit).label for response in study.outcome.responses}
    evidence["visits"] = [labels.get(name, name) for name in interim.response_names]
    return evidence


def simulations_for(user: User) -> QuerySet[Simulation]:
    require(user, Permission.SIMULATE)
    return Simulation.objects.annotate(blocks_done=Count("blocks")).order_by("-number")


def results_by_arm(user: User, interim: Interim, *, second_engine: bool = False) -> list[dict[str, Any]]:
    """Return one engine's figures for each arm, with `name`, `is_best` and `is_closed` added, or none."""
    require(user, Permission.VIEW_ALLOCATION)
    result = interim.result
    if result is not None and second_engine:
        result = result.get("second_engine")
    if result is None:
        return []
    study = current_study()
    arms = []
    for figures in result["arms"]:
        number = figures["arm"]
        marks = {
            "name": study.arm(number).name,
            "is_best": interim.is_comparable and number == result["best_arm"],
            "is_closed": number in interim.closed_arms,
        }
        # A result that an earlier release stored has no credible interval.
        arms.append({"lower": None, "upper": None} | figures | marks)
    return arms
