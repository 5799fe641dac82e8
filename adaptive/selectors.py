"""Read interims and simulations for a user who may see them."""

from typing import Any

from django.db.models import Count, QuerySet

from adaptive.models import Interim, Simulation
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.trial.study import current_study


def interims_for(user: User) -> QuerySet[Interim]:
    require(user, Permission.VIEW_ALLOCATION)
    return Interim.objects.select_related("started_by").order_by("-number")


def simulations_for(user: User) -> QuerySet[Simulation]:
    require(user, Permission.SIMULATE)
    return Simulation.objects.annotate(blocks_done=Count("blocks")).order_by("-number")


def results_by_arm(user: User, interim: Interim, *, second_engine: bool = False) -> list[dict[str, Any]]:
    """Return one engine's figures for each arm, with `name` and `is_best` added. Empty without a result."""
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
        arms.append(figures | {"name": study.arm(number).name, "is_best": number == result["best_arm"]})
    return arms
