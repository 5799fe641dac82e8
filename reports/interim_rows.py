"""What a data cut holds about the decisions on interims, and about the rules for a favorable outcome.

Stored data cuts are read through these classes, so a field may be added, with a default, but never dropped.
"""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class Look:
    """Why an interim was run and what it found, whether or not its advice stands."""

    reason: str
    # Why it was withheld, failed or went out of date.
    problem: str
    # What the design's rules gave, in words. Empty if the result failed its checks.
    finding: str
    found_a_boundary: bool
    is_comparable: bool
    # When its advice began to stand, and when it was declined or withdrawn.
    stood_from: datetime | None
    stood_until: datetime | None
    # Its vector, if that was ever in force.
    shares: list[float] | None


@dataclass(frozen=True)
class CutDecision:
    """A decision of the statistician about vectors."""

    at: datetime
    # A value of `VectorDecision.Kind`.
    kind: str
    text: str
    reason: str


@dataclass(frozen=True)
class OutcomeRule:
    """One rule for a favorable outcome, with its key in the study's `outcome.rule`."""

    key: str
    label: str
    # Its bands, in words.
    cutoffs: str
