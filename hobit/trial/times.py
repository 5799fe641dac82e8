"""Instants are stored in UTC, and typed and shown on the site's clock with its zone named."""

from datetime import UTC, date, datetime, timedelta, tzinfo


def show_date(day: date) -> str:
    return f"{day.day} {day:%b} {day.year}"


def show_instant(instant: datetime, zone: tzinfo = UTC) -> str:
    local = instant.astimezone(zone)
    return f"{show_date(local)}, {local:%H:%M %Z}"


def show_duration(duration: timedelta) -> str:
    hours, minutes = divmod(int(abs(duration).total_seconds()) // 60, 60)
    if hours >= 48:
        return f"{hours // 24} days"
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def instants_at(wall_clock: datetime, zone: tzinfo) -> list[datetime]:
    """When the site's clock showed this: never as it goes forward, twice as it goes back, else once."""
    candidates = {wall_clock.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1)}
    if len(candidates) == 1:
        return list(candidates)
    return sorted(each for each in candidates if each.astimezone(zone).replace(tzinfo=None) == wall_clock)
