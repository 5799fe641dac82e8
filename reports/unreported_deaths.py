"""Makes the serious event that stands for a death with no fatal event."""

from collections.abc import Iterable

from reports.rows import FATAL_GRADE, EventRow, ProgressRow, ReviewState

UNREPORTED_DEATH = "Death with no fatal event reported"


def unreported_deaths(progress: Iterable[ProgressRow], events: Iterable[EventRow]) -> list[EventRow]:
    """Return a row for each death that none of the events led to."""
    with_fatal_event = {row.subject for row in events if row.is_fatal}
    return [_unreported_death(row) for row in progress if row.died and row.subject not in with_fatal_event]


def _unreported_death(death: ProgressRow) -> EventRow:
    return EventRow(
        subject=death.subject,
        site=death.site,
        state=ReviewState.NOT_REPORTED,
        code="",
        day=death.last_day,
        term=UNREPORTED_DEATH,
        organ_class=UNREPORTED_DEATH,
        grade=FATAL_GRADE,
        outcome="Fatal",
        special_interest=(),
        is_serious=True,
        is_related=None,
        is_unexpected=None,
        is_ruled=False,
        # Until its deadline, the report is neither in time nor late.
        reported_in_time=None,
    )
