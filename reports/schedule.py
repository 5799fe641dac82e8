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
    """By DataCut's field. Of several that were missed only the last is due: all would hold the same data."""
    first = Subject.objects.aggregate(first=Min("enrolled_at"))["first"]
    if first is None or is_finally_locked():
        return {}
    months, schedule = whole_months(first, clock.now()), current_reporting().schedule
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
    """From the 31st, a month is complete on the last day of a shorter one."""
    day = min(start.day, calendar.monthrange(end.year, end.month)[1])
    return 12 * (end.year - start.year) + end.month - start.month - (end.day < day)
