"""What a data cut holds of the board's last meeting, and of the earlier cut that it is compared with.

Stored cuts are read through these classes, so a field may be added, with a default, but never dropped.
"""

from dataclasses import dataclass, field, replace
from datetime import date, datetime

from reports.rows import EventRow, Row


@dataclass(frozen=True)
class CutAnswer:
    is_accepted: bool
    text: str
    at: datetime


@dataclass(frozen=True)
class CutItem:
    """A recommendation or a request, with the answer that stands."""

    met_on: date
    title: str
    text: str
    due_at: datetime
    answer: CutAnswer | None
    is_recommendation: bool = False
    is_closed: bool = False
    # None unless it is a recommendation that somebody must carry out.
    is_carried_out: bool | None = None
    # The letter codes that a recommendation is about.
    arms: tuple[str, ...] = ()

    @property
    def awaits_carrying_out(self) -> bool:
        is_declined = self.answer is not None and not self.answer.is_accepted
        return self.is_carried_out is False and not is_declined


@dataclass(frozen=True, slots=True)
class SeriousEvent(Row):
    """As much of a serious event as it takes to know it again."""

    # Empty for a death with no fatal event reported.
    code: str
    term: str
    is_related: bool

    @classmethod
    def of(cls, event: EventRow) -> "SeriousEvent":
        return cls(event.subject, event.site, event.code, event.term, bool(event.is_related))


@dataclass(frozen=True)
class EarlierCut:
    """Who and what an earlier cut counted."""

    at: datetime
    # The meeting that reviewed it. With None, it is the cut of the last released closed report.
    met_on: date | None
    subjects: list[str]
    deaths: list[str]
    serious: list[SeriousEvent]
    # Each subject's arm as that cut had it.
    arms: dict[str, int]
    interims: list[int]


@dataclass(frozen=True)
class Since:
    """What the board last asked, and what it last saw."""

    # The date of the last signed meeting, if there is one.
    met_on: date | None = None
    # All of that meeting's, and then those that earlier meetings left unsettled.
    items: list[CutItem] = field(default_factory=list)
    recommendation: CutItem | None = None
    earlier: EarlierCut | None = None
    # Whether there is a cut to compare with, but it no longer matches its hash.
    is_earlier_damaged: bool = False

    def pooled(self) -> "Since":
        """Return a copy without the closed part, and without anything that depends on the arm."""
        return replace(
            self,
            items=[replace(item, arms=()) for item in self.items if not item.is_closed],
            recommendation=self.recommendation and replace(self.recommendation, arms=()),
            earlier=self.earlier and replace(self.earlier, arms={}, interims=[]),
        )
