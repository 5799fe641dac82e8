"""Decides which of the optional rules for sites are in force, and since when.

The study's `[enforce]` table decides. Where it is silent, the latest `RuleSwitch` does. A trial with no
switch is a new one, in which the rule has always been in force.
"""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

from django.contrib.postgres.expressions import ArraySubquery

from regulatory.definition import current_requirements
from regulatory.models import Rule, RuleSwitch
from regulatory.subqueries import as_json_rows, from_json_rows


def set_by_study(rule: Rule) -> bool | None:
    """Return whether the study switches the rule on or off, or None if it does not say."""
    setting: bool | None = getattr(current_requirements().enforce, rule.value)
    return setting


@dataclass(frozen=True)
class Enforcement:
    """Every switch of a rule so far, oldest first."""

    switches: list[RuleSwitch] = field(default_factory=list)

    @classmethod
    def read(cls) -> Self:
        return cls(list(RuleSwitch.objects.order_by("pk")))

    @staticmethod
    def subquery() -> ArraySubquery:
        """Return an annotation for `from_subquery`, which saves the query of `read`."""
        return as_json_rows(RuleSwitch.objects.order_by("pk"))

    @classmethod
    def from_subquery(cls, rows: list[dict[str, Any]]) -> Self:
        return cls(from_json_rows(RuleSwitch, rows))

    def is_on(self, rule: Rule) -> bool:
        setting = set_by_study(rule)
        if setting is not None:
            return setting
        return self.is_recorded_as_on(rule)

    def is_recorded_as_on(self, rule: Rule) -> bool:
        latest = self._latest(rule)
        return latest is None or latest.is_on

    def covers(self, rule: Rule, at: datetime) -> bool:
        """Return whether the rule judges what was done at this instant. It never reaches into the past."""
        if not self.is_on(rule):
            return False
        latest = self._latest(rule)
        if latest is None:
            return True
        return latest.is_on and latest.changed_at <= at

    @property
    def offered(self) -> list[Rule]:
        """The rules that are off, and that the project manager may switch on."""
        return [rule for rule in Rule if set_by_study(rule) is None and not self.is_on(rule)]

    def _latest(self, rule: Rule) -> RuleSwitch | None:
        own = [switch for switch in self.switches if switch.rule == rule]
        return own[-1] if own else None
