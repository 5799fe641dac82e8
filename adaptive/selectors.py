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
    require(user, Permission.VIEW_ALLOCATION)
    result = (interim.result or {}).get("second_engine") if second_engine else interim.result
    if result is None:
        return []
    return [
        arm | {"name": current_study().arm(arm["arm"]).name, "is_best": arm["arm"] == result["best_arm"]}
        for arm in result["arms"]
    ]
