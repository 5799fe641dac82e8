"""Reports fall due every few calendar months from the first subject, until the final lock."""

import calendar
from datetime import datetime

from django.db.models import Min

from crfs.controls.locks import is_finally_locked
from hobit import clock
from hobit.trial.models import Subject
from reports.definition import current_reporting
from reports.models import DataCut


def due_periods() -> dict[str, int]:
    """Return the number of each period that is due, keyed by its field of DataCut.

    Of several missed periods only the last is due, because all would hold the same data.
    """
    first = Subject.objects.aggregate(first=Min("enrolled_at"))["first"]
    if first is None or is_finally_locked():
        return {}
    months = whole_months(first, clock.now())
    schedule = current_reporting().schedule
    periods = {
        "safety_period": months // schedule.safety_months,
        "full_period": months // schedule.full_months,
    }
    return {
        name: period
        for name, period in periods.items()
        if period > 0 and not DataCut.objects.filter(**{f"{name}__gte": period}).exists()
    }


def whole_months(start: datetime, end: datetime) -> int:
    """Return the calendar months completed. From the 31st, one is complete on a shorter month's last day."""
    _, days_in_month = calendar.monthrange(end.year, end.month)
    months = 12 * (end.year - start.year) + end.month - start.month
    if end.day < min(start.day, days_in_month):
        months -= 1
    return months
