"""The ticks of a figure's axis of dates."""

import math
from datetime import UTC, datetime, timedelta

MAX_TICKS = 9
MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60)
# A shorter axis has too few months to mark.
SHORTEST_IN_MONTHS = timedelta(days=90)


def date_ticks(first: datetime, last: datetime) -> dict[float, str]:
    """Return the labels of some round dates between the two, by their timestamps."""
    first = first.astimezone(UTC)
    last = last.astimezone(UTC)
    if last - first < SHORTEST_IN_MONTHS:
        return _day_ticks(first, last)
    # Months count from January of the year 0.
    months = range(12 * first.year + first.month, 12 * last.year + last.month)
    step = next((step for step in MONTH_STEPS if len(months) <= MAX_TICKS * step), 120)
    starts = [datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC) for month in months if month % step == 0]
    return {start.timestamp(): f"{start:%b %Y}" for start in starts}


def _day_ticks(first: datetime, last: datetime) -> dict[float, str]:
    days = (last - first).days + 1
    dates = [first + timedelta(days=day) for day in range(0, days, math.ceil(days / MAX_TICKS))]
    return {date.timestamp(): f"{date.day} {date:%b %Y}" for date in dates}
