"""What a data cut holds for the clinical tables and the subjects' profiles.

Stored cuts are read through these, so a field may be added, with a default, but no field or text dropped.
"""

from dataclasses import dataclass
from enum import StrEnum

from reports.rows import EventRow, Row

YES = "Yes"
NO = "No"
ARM_CLOSED = "The arm was suspended or dropped"
REASON_AWAITED = "Stopped early, reason not yet recorded"


class Shift(StrEnum):
    """The options of a measure that compares later values with the first."""

    ABNORMAL_AT_FIRST = "Beyond a limit at baseline"
    BECAME_LOW = "Became low"
    BECAME_HIGH = "Became high"


@dataclass(frozen=True, slots=True)
class TimelineRow(Row):
    """What happened to a subject, in whole days from randomization.

    It has no time of day and no duration, because those tell one treatment from another.
    """

    # The day on which each session began.
    sessions: tuple[int, ...]
    # None while treatment goes on, and in an arm that has none.
    treatment_ended: int | None
    # The days of each of the study's marks, by its label. None is a day that is not known.
    marks: dict[str, tuple[int | None, ...]]


@dataclass(frozen=True, slots=True)
class NarrativeRow(Row):
    """The narratives of an event that has a profile. Either is empty if nobody has written it."""

    code: str
    # The medical monitor's.
    blinded: str
    # The monitor confirmed a word of the study's `revealing_words` in it.
    has_revealing_word: bool
    # The case is back with the medical monitor, who may rewrite it.
    is_under_review: bool
    # Only for a report that names the arms.
    from_site: str


def needs_profile(event: EventRow) -> bool:
    """Whether the event is a death, or is serious and at least possibly related."""
    return event.is_fatal or (event.is_serious and bool(event.is_related))
