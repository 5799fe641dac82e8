"""How long, and by how much, a series of readings was past a threshold."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

Reading = tuple[datetime, float]
HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Burden:
    hours_covered: float
    hours_past: float
    # In the reading's unit times hours.
    area: float


def stretches(readings: Iterable[Reading], longest_gap: timedelta) -> list[list[Reading]]:
    """Sort the readings by time, and split them wherever the gap is too long to interpolate across."""
    groups: list[list[Reading]] = []
    previous_time = None
    for reading in sorted(readings):
        time, _ = reading
        if previous_time is None or time - previous_time > longest_gap:
            groups.append([])
        groups[-1].append(reading)
        previous_time = time
    return groups


def burden(
    readings: Iterable[Reading], threshold: float, *, above: bool, longest_gap: timedelta
) -> Burden | None:
    """Return the time and area above (or below) the threshold, drawing a straight line between readings.

    Return None if the readings cover no time.
    """
    direction = 1 if above else -1
    hours_covered = 0.0
    hours_past = 0.0
    area = 0.0
    for stretch in stretches(readings, longest_gap):
        for (start, start_value), (end, end_value) in pairwise(stretch):
            hours = (end - start) / HOUR
            hours_covered += hours
            # How far past the threshold each end is. Negative means that it is on the safe side.
            start_excess = (start_value - threshold) * direction
            end_excess = (end_value - threshold) * direction
            low, high = sorted((start_excess, end_excess))
            if high > 0:
                # If the line crosses the threshold, only the part beyond the crossing counts.
                hours_beyond = hours if low >= 0 else hours * high / (high - low)
                hours_past += hours_beyond
                area += hours_beyond * (high + max(low, 0)) / 2
    if not hours_covered:
        return None
    return Burden(hours_covered, hours_past, area)
