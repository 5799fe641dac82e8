"""Compares a data cut with an earlier one, subject by subject and event by event.

Totals would not do: an event that is withdrawn would hide another that is new.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from reports.meetings.rows import EarlierCut, SeriousEvent
from reports.rows import EventRow, ProgressRow

# A subject's study ID and a case's code.
EventKey = tuple[str, str]


def key_of(event: EventRow | SeriousEvent) -> EventKey:
    return event.subject, event.code


@dataclass(frozen=True)
class Changes:
    """What is counted now and was not then, and the reverse. It is empty if there is no earlier cut."""

    # By study ID.
    new_subjects: frozenset[str] = frozenset()
    new_deaths: frozenset[str] = frozenset()
    # These include events that were known, and have since been judged serious or related.
    new_serious: frozenset[EventKey] = frozenset()
    new_related: frozenset[EventKey] = frozenset()

    removed_subjects: frozenset[str] = frozenset()
    removed_deaths: frozenset[str] = frozenset()
    removed_serious: list[SeriousEvent] = field(default_factory=list)
    removed_related: list[SeriousEvent] = field(default_factory=list)

    @classmethod
    def between(
        cls, earlier: EarlierCut | None, progress: Sequence[ProgressRow], events: Sequence[EventRow]
    ) -> "Changes":
        if earlier is None:
            return cls()
        subjects = frozenset(row.subject for row in progress)
        deaths = frozenset(row.subject for row in progress if row.died)
        serious = frozenset(key_of(row) for row in events if row.is_serious)
        related = frozenset(key_of(row) for row in events if row.is_serious and row.is_related)
        serious_then = _with_codes_given_since(earlier.serious, events)
        related_then = [event for event in serious_then if event.is_related]
        return cls(
            new_subjects=subjects.difference(earlier.subjects),
            new_deaths=deaths.difference(earlier.deaths),
            new_serious=serious.difference(map(key_of, serious_then)),
            new_related=related.difference(map(key_of, related_then)),
            removed_subjects=frozenset(earlier.subjects) - subjects,
            removed_deaths=frozenset(earlier.deaths) - deaths,
            removed_serious=[event for event in serious_then if key_of(event) not in serious],
            removed_related=[event for event in related_then if key_of(event) not in related],
        )

    def is_new(self, event: EventRow) -> bool:
        """Return whether the event is newly serious, or newly serious and related."""
        return key_of(event) in self.new_serious or key_of(event) in self.new_related


def _with_codes_given_since(then: Sequence[SeriousEvent], now: Sequence[EventRow]) -> list[SeriousEvent]:
    """Match each death that had no fatal event to the one reported since, so that it is not new twice."""
    known = set(map(key_of, then))
    codes = {row.subject: row.code for row in now if row.is_fatal and key_of(row) not in known}
    return [event if event.code else replace(event, code=codes.get(event.subject, "")) for event in then]
