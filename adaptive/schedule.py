"""Interims fall due when burn-in ends, then at a fixed interval for as long as enrollment is not closed."""

from datetime import datetime, timedelta

from adaptive.models import Interim
from hobit import clock
from hobit.trial.study import current_study
from randomization.models import Assignment, EnrollmentState
from randomization.state import Enrollment


def first_due_at() -> datetime | None:
    """Return when the last subject of burn-in was randomized, or None if burn-in has not ended."""
    # A study with no burn-in starts its interims at the first subject.
    size = max(current_study().burn_in_size, 1)
    recorded = Assignment.objects.order_by("sequence").values_list("recorded_at", flat=True)
    return recorded[size - 1 : size].first()


def next_due_at() -> datetime | None:
    """Return when the next interim is due, which is in the past if it is due now. Return None if none is.

    Of several missed interims only the last is run, because all would see the same data.
    """
    design = current_study().design
    if design is None:
        return None
    first = first_due_at()
    if first is None or Enrollment.now().state() is EnrollmentState.CLOSED:
        return None
    interval = timedelta(weeks=design.interim_every_weeks)
    intervals_passed = max((clock.now() - first) // interval, 0)
    latest = first + intervals_passed * interval
    last_run = Interim.objects.filter(due_at__gte=latest).order_by("due_at").values("due_at", "status").last()
    if last_run is None:
        return latest
    if last_run["status"] == Interim.Status.OUTDATED and last_run["due_at"]:
        # It is run again at once, with the arms as they now are. No two interims may share a due time.
        return last_run["due_at"] + timedelta(seconds=1)
    return latest + interval
