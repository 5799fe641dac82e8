"""One plot that ranks the events by their difference from control."""

from collections.abc import Iterator

from reports.documents import signals
from reports.documents.blocks import Figure, Section
from reports.documents.breakdown import Breakdown
from reports.documents.figures.ranking import ranked_differences

MOST_ROWS = 25


def ranking(breakdown: Breakdown) -> Iterator[Section]:
    """Yield the section, unless there is no arm to compare with or nothing to compare."""
    breakdown = breakdown.for_safety()
    control = breakdown.reference
    if control is None:
        return
    active = breakdown.pools[-1]
    harms = [
        signals.death(breakdown),
        signals.any_serious_event(breakdown),
        *signals.serious_harms(breakdown),
        *signals.special_harms(breakdown),
        *signals.other_harms(breakdown),
    ]
    found = list(signals.signals_in(breakdown, active, harms))
    if not found:
        return
    largest = sorted(found, key=lambda signal: -abs(signal.difference.estimate))[:MOST_ROWS]
    rows = []
    for signal in sorted(largest, key=lambda signal: -signal.difference.estimate):
        harm = signal.harm
        difference = signal.difference
        active_percent = active.risk(harm.rows, harm.among).percent
        control_percent = control.risk(harm.rows, harm.among).percent
        interval = (difference.estimate, difference.lower, difference.upper)
        rows.append((harm.label, active_percent, control_percent, interval))
    compared = active.name if breakdown.control else breakdown.arms[-1].name
    caption = (
        f"The difference between {compared} (n={active.size}) and {control.name} (n={control.size}), with "
        f"95% intervals. To the right of zero, {compared} had more."
    )
    if len(largest) < len(found):
        caption += f" The {len(largest)} largest differences of {len(found)} are shown. The tables have all."
    figure = Figure(
        ranked_differences(rows, compared, control.name), caption, "Events, from the largest excess"
    )
    yield Section("Events ranked by their difference in risk", [figure])
