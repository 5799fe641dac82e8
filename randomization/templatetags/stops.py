"""The template tag that warns of the sponsor's orders on the pages that lead to a randomization."""

from collections.abc import Iterable
from typing import Any

from django import template

from hobit.trial.models import Site
from randomization.stops import Stops

register = template.Library()


@register.inclusion_tag("randomization/parts/orders.html")
def standing_orders(where: Site | Iterable[Site]) -> dict[str, Any]:
    sites = [where] if isinstance(where, Site) else where
    return {"stops": Stops.at(sites)}
