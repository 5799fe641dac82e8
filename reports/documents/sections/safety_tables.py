"""The sections on deaths and adverse events that the board's reports and the final report share."""

from collections.abc import Iterator

from reports.documents.blocks import Section
from reports.documents.breakdown import Breakdown
from reports.documents.sections import deaths, events
from reports.documents.sections.special_interest import special_interest


def safety_tables(breakdown: Breakdown) -> Iterator[Section]:
    yield deaths.deaths(breakdown)
    yield events.overview(breakdown)
    if breakdown.cut.special_interest:
        yield special_interest(breakdown)
    yield events.by_term(breakdown, serious=True)
    yield events.by_term(breakdown, serious=False)
