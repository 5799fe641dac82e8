"""What the sponsor or a site's IRB has stopped, which staff must know before they randomize or treat.

A stop here only warns. The safety review is a higher layer, so it registers its orders as sources.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from django.contrib.postgres.expressions import ArraySubquery
from django.db.models import QuerySet

from hobit import clock
from hobit.trial.models import Site
from regulatory.approval import Approval, approvals_of


class OrderKind(StrEnum):
    RISK = "risk"
    STOP = "stop"
    PAUSE = "pause"


@dataclass(frozen=True)
class Order:
    """A standing judgment of the sponsor, or decision of the committee, for the whole trial."""

    # A value of `OrderKind`.
    kind: str
    # The code of its matter or case.
    code: str
    # What was written for every site, if anything.
    text: str = ""


# A source returns a query with one column: a JSON object that holds the fields of an `Order`.
OrderSource = Callable[[], QuerySet[Any, Any]]
_sources: list[OrderSource] = []


def add_order_source(source: OrderSource) -> None:
    _sources.append(source)


@dataclass(frozen=True)
class Stops:
    """The orders that stand, and the IRB approvals that some sites lack."""

    orders: list[Order]
    lost_approvals: list[Approval]

    @classmethod
    def at(cls, sites: Iterable[Site]) -> "Stops":
        """Read the stops at these sites. It takes one query, because a form has few to spare."""
        subqueries = {f"orders_{number}": ArraySubquery(source()) for number, source in enumerate(_sources)}
        chosen = Site.objects.filter(pk__in=[site.pk for site in sites]).annotate(**subqueries)
        approvals = list(approvals_of(chosen, clock.now()).values())
        orders = []
        if approvals:
            # Every site's row holds the same orders.
            for name in subqueries:
                orders += [Order(**row) for row in getattr(approvals[0].site, name)]
        return cls(orders, [approval for approval in approvals if approval.stops_randomization])

    def only_at(self, site: Site) -> "Stops":
        return Stops(self.orders, [approval for approval in self.lost_approvals if approval.site == site])

    @property
    def risks(self) -> list[Order]:
        return [order for order in self.orders if order.kind == OrderKind.RISK]

    @property
    def decisions(self) -> list[Order]:
        """The committee's decisions to pause enrollment or to stop the trial."""
        return [order for order in self.orders if order.kind != OrderKind.RISK]

    @property
    def is_trial_stopped(self) -> bool:
        return any(order.kind == OrderKind.STOP for order in self.orders)

    @property
    def bear_on_treatment(self) -> bool:
        """Whether there is more than a pause of enrollment, under which treatment goes on."""
        return bool(self.risks or self.is_trial_stopped or self.lost_approvals)
