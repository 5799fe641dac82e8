"""Whether one requirement is met on a day, and for how long, renewals included."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum, auto
from itertools import pairwise

from hobit.trial.times import show_date
from regulatory.definition import current_requirements

# The first day and the last; None for no end.
Period = tuple[date, date | None]


class State(StrEnum):
    CURRENT = auto()
    EXPIRING = auto()
    EXPIRED = auto()
    ENDED = auto()
    AHEAD = auto()
    MISSING = auto()


WORDS = {
    State.CURRENT: "valid until {}",
    State.EXPIRING: "expires on {}",
    State.EXPIRED: "expired on {}",
    State.ENDED: "ended on {}",
    State.AHEAD: "starts on {}",
    State.MISSING: "missing",
}


@dataclass(frozen=True)
class Cover:
    name: str
    label: str
    required: bool
    state: State
    # The day that the state's words name.
    day: date | None = None

    @property
    def holds(self) -> bool:
        return self.state in (State.CURRENT, State.EXPIRING)

    @property
    def is_lacking(self) -> bool:
        return self.required and not self.holds

    @property
    def is_expiring(self) -> bool:
        return self.state is State.EXPIRING

    @property
    def words(self) -> str:
        if self.day is None:
            return "valid, no end date" if self.holds else "missing" if self.required else "none"
        return WORDS[self.state].format(show_date(self.day))

    def __str__(self) -> str:
        return f"{self.label}: {self.words}"


def judge(periods: Iterable[Period], today: date) -> tuple[State, date | None]:
    joined = _joined(periods)
    for first, last in joined:
        if first > today:
            return State.AHEAD, first
        if last is None:
            return State.CURRENT, None
        if last >= today:
            is_near = (last - today).days <= current_requirements().notice_days
            return State.EXPIRING if is_near else State.CURRENT, last
    return (State.EXPIRED, joined[-1][1]) if joined else (State.MISSING, None)


def superseding(versions: list[Period]) -> list[Period]:
    """Each version of a document ends when the next begins. Give them in that order."""
    periods = versions[-1:]
    for (first, last), (next_first, _) in pairwise(versions):
        if first < next_first:
            periods.append((first, min(last or date.max, next_first - timedelta(1))))
    return periods


def _joined(periods: Iterable[Period]) -> list[Period]:
    """Those with no day between them become one."""
    joined: list[Period] = []
    for first, last in sorted(periods, key=lambda period: period[0]):
        if not joined or ((end := joined[-1][1]) is not None and (first - end).days > 1):
            joined.append((first, last))
        elif end is not None:
            joined[-1] = joined[-1][0], last and max(end, last)
    return joined
