"""Formats dates and times, and converts a site's local time to UTC instants."""

from datetime import UTC, date, datetime, timedelta, tzinfo


def show_date(day: date) -> str:
    """Format a date as in "5 Mar 2026"."""
    return f"{day.day} {day:%b} {day.year}"


def show_instant(instant: datetime, zone: tzinfo = UTC) -> str:
    """Format an instant in the given zone, as in "5 Mar 2026, 14:30 CST"."""
    local = instant.astimezone(zone)
    return f"{show_date(local)}, {local:%H:%M %Z}"


def show_duration(duration: timedelta) -> str:
    """Format a duration, without its sign, as in "45 min", "3 h 05 min" or "4 days"."""
    whole_minutes = int(abs(duration).total_seconds()) // 60
    hours, minutes = divmod(whole_minutes, 60)
    if hours >= 48:
        return f"{hours // 24} days"
    if hours:
        return f"{hours} h {minutes:02} min"
    return f"{minutes} min"


def instants_at(wall_clock: datetime, zone: tzinfo) -> list[datetime]:
    """Return the UTC instants at which clocks in the zone showed this time.

    Usually there is one. There is none in the hour that daylight saving time skips, and two in the hour
    that it repeats.
    """
    candidates = {wall_clock.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1)}
    if len(candidates) == 1:
        return list(candidates)
    # A skipped time has two candidates too, but neither converts back to it.
    return sorted(
        instant for instant in candidates if instant.astimezone(zone).replace(tzinfo=None) == wall_clock
    )
