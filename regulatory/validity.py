"""Works out whether a delegation, course or document is valid on a day, and until when, with renewals."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum, auto
from itertools import pairwise

from hobit.trial.times import show_date
from regulatory.definition import Requirement, current_requirements

# The first day and the last; None for no end.
Period = tuple[date, date | None]


class State(StrEnum):
    CURRENT = auto()
    EXPIRING = auto()
    EXPIRED = auto()
    # Someone ended a delegation before its last day.
    ENDED = auto()
    # The IRB withdrew its approval.
    WITHDRAWN = auto()
    FUTURE = auto()
    MISSING = auto()


DESCRIPTIONS = {
    State.CURRENT: "valid until {}",
    State.EXPIRING: "expires on {}",
    State.EXPIRED: "expired on {}",
    State.ENDED: "ended on {}",
    State.WITHDRAWN: "withdrawn by the IRB, as learned on {}",
    State.FUTURE: "starts on {}",
    State.MISSING: "missing",
}


@dataclass(frozen=True)
class Validity:
    """The state of one requirement, such as a person's GCP training or a site's IRB approval."""

    name: str
    label: str
    required: bool
    state: State
    # The day on which it starts, expires or ended, according to the state.
    day: date | None = None

    @property
    def is_valid(self) -> bool:
        return self.state in (State.CURRENT, State.EXPIRING)

    @property
    def is_lacking(self) -> bool:
        return self.required and not self.is_valid

    @property
    def is_expiring(self) -> bool:
        return self.state is State.EXPIRING

    @property
    def description(self) -> str:
        """The state in words, such as "expires on 5 Mar 2026"."""
        if self.day is not None:
            return DESCRIPTIONS[self.state].format(show_date(self.day))
        if self.is_valid:
            return "valid, no end date"
        if self.required:
            return "missing"
        return "none"

    def __str__(self) -> str:
        return f"{self.label}: {self.description}"


def validity_of(requirement: Requirement, periods: Iterable[Period], today: date) -> Validity:
    """Return the state today of a course or a kind of document, given the periods recorded for it."""
    state, day = state_on(periods, today)
    return Validity(requirement.name, requirement.label, requirement.required, state, day)


def state_on(periods: Iterable[Period], today: date) -> tuple[State, date | None]:
    """Return the state that these periods give today, and the day that goes with it."""
    merged = _merge_adjacent(periods)
    if not merged:
        return State.MISSING, None
    for first_day, last_day in merged:
        if first_day > today:
            return State.FUTURE, first_day
        if last_day is None:
            return State.CURRENT, None
        if last_day >= today:
            days_left = (last_day - today).days
            if days_left <= current_requirements().notice_days:
                return State.EXPIRING, last_day
            return State.CURRENT, last_day
    _, expired_on = merged[-1]
    return State.EXPIRED, expired_on


def periods_in_force(versions: list[Period]) -> list[Period]:
    """Cut each version of a document short where the next begins. Give the versions oldest first."""
    if not versions:
        return []
    periods: list[Period] = []
    for (first_day, last_day), (next_first_day, _) in pairwise(versions):
        # A version that was replaced on its first day was never in force.
        if first_day < next_first_day:
            day_before_next = next_first_day - timedelta(days=1)
            periods.append((first_day, min(last_day or date.max, day_before_next)))
    periods.append(versions[-1])
    return periods


def _merge_adjacent(periods: Iterable[Period]) -> list[Period]:
    """Sort the periods, and make one of any that overlap or have no day between them."""
    merged: list[Period] = []
    for first_day, last_day in sorted(periods, key=lambda period: period[0]):
        if not merged:
            merged.append((first_day, last_day))
            continue
        previous_first_day, previous_last_day = merged[-1]
        if previous_last_day is None:
            # A period with no end takes in all the later ones.
            break
        if (first_day - previous_last_day).days > 1:
            merged.append((first_day, last_day))
        elif last_day is None or last_day > previous_last_day:
            merged[-1] = (previous_first_day, last_day)
    return merged
