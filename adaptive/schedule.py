"""Interims fall due when burn-in ends, then at a fixed interval for as long as enrollment is not closed."""

from datetime import datetime, timedelta

from adaptive.models import Interim
from hobit import clock
from hobit.trial.study import current_study
from randomization.models import Assignment, EnrollmentState
from randomization.state import Enrollment


def first_due_at() -> datetime | None:
    size = max(current_study().burn_in_size, 1)
    recorded = Assignment.objects.order_by("sequence").values_list("recorded_at", flat=True)
    return recorded[size - 1 : size].first()


def next_due_at() -> datetime | None:
    """In the past if one is due. Of several missed ones only the last is run: all would see the same data."""
    design = current_study().design
    if (
        design is None
        or (first := first_due_at()) is None
        or Enrollment.now().state() is EnrollmentState.CLOSED
    ):
        return None
    interval = timedelta(weeks=design.interim_every_weeks)
    latest = first + max((clock.now() - first) // interval, 0) * interval
    return latest + interval if Interim.objects.filter(due_at__gte=latest).exists() else latest
