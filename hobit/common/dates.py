"""Arithmetic on dates."""

from calendar import monthrange
from datetime import date


def months_later(day: date, months: int) -> date:
    """Return the same day of a later month, or that month's last day if it is shorter."""
    extra_years, month_index = divmod(day.month - 1 + months, 12)
    year = day.year + extra_years
    month = month_index + 1
    _, days_in_month = monthrange(year, month)
    return date(year, month, min(day.day, days_in_month))
