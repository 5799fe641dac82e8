"""The difference in risk between a group of subjects and control, with its interval."""

import math
from dataclasses import dataclass

from reports.documents.numbers import fixed, wilson


@dataclass(frozen=True)
class Risk:
    """How many subjects had an event, of how many."""

    count: int
    total: int

    @property
    def percent(self) -> float:
        return 100 * self.count / self.total


@dataclass(frozen=True)
class Difference:
    """A risk less control's, and the ends of its 95% interval, in percentage points."""

    estimate: float
    lower: float
    upper: float

    def __str__(self) -> str:
        return f"{_signed(self.estimate)} ({_signed(self.lower)} to {_signed(self.upper)})"


def risk_difference(risk: Risk, control: Risk) -> Difference | None:
    """Return the difference with Newcombe's score interval, or None if either group is empty.

    Unlike the usual interval, this one stays honest when a group has no event.
    """
    own = wilson(risk.count, risk.total)
    other = wilson(control.count, control.total)
    if own is None or other is None:
        return None
    rate, low, high = own
    control_rate, control_low, control_high = other
    estimate = rate - control_rate
    below = math.hypot(rate - low, control_high - control_rate)
    above = math.hypot(high - rate, control_rate - control_low)
    return Difference(estimate, estimate - below, estimate + above)


def chance_of_excess(risk: Risk, control: Risk) -> float:
    """Return the chance of so many events or more in the group if its risk were control's (Fisher's test)."""
    events = risk.count + control.count
    ways = 0
    for count in range(risk.count, min(events, risk.total) + 1):
        ways += math.comb(risk.total, count) * math.comb(control.total, events - count)
    return ways / math.comb(risk.total + control.total, events)


def _signed(points: float) -> str:
    """Format whole percentage points with their sign. Near zero, a decimal shows which side they are on."""
    text = fixed(abs(points), 0)
    if text == "0":
        text = fixed(abs(points), 1)
    if text == "0.0":
        return "0"
    return f"+{text}" if points > 0 else f"−{text}"
