"""When each session is planned, given when earlier ones really began. All times are start to start."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo

from hobit.trial.study.schema import Treatment

DAY = timedelta(hours=24)


@dataclass(frozen=True)
class SessionWindow:
    """The times at which a session may start, from `opens` to `closes` inclusive."""

    opens: datetime
    planned: datetime
    closes: datetime

    def holds(self, instant: datetime) -> bool:
        """Return whether an instant is inside the window."""
        return self.opens <= instant <= self.closes


def plan_sessions(rule: Treatment, began: Mapping[int, datetime], zone: tzinfo) -> dict[int, SessionWindow]:
    """Return the window of each session after the first that was given, by session number.

    `began` has the real start of each session so far. Until there is one, nothing can be planned.
    """
    if not began:
        return {}
    # In UTC, adding 12 h gives 12 h on the night of a clock change too.
    starts = {number: instant.astimezone(UTC) for number, instant in began.items()}
    interval = timedelta(hours=rule.interval_hours)
    shortest_gap = timedelta(hours=rule.shortest_gap_hours)
    first_number = min(starts)
    first_start = starts[first_number]

    # After a first session at night, the one a day later has a wider window, to move the rest to daytime.
    flexible_number = None
    if _is_night(rule, first_start.astimezone(zone).time()):
        sessions_per_day = round(DAY / interval)
        flexible_number = first_number + sessions_per_day

    windows = {}
    planned = first_start
    latest_start = first_start
    for number in range(first_number + 1, rule.sessions + 1):
        planned += interval
        is_flexible = number == flexible_number
        slack = timedelta(hours=rule.night_window_hours if is_flexible else rule.window_hours)
        opens = max(planned - slack, latest_start + shortest_gap)
        windows[number] = SessionWindow(opens, planned, closes=planned + slack)
        if number in starts:
            latest_start = starts[number]
            if is_flexible:
                # The remaining sessions are planned from when this one really began.
                planned = starts[number]
    return windows


def _is_night(rule: Treatment, time_of_day: time) -> bool:
    night_starts = time(hour=rule.night_from)
    night_ends = time(hour=rule.night_until)
    spans_midnight = night_starts > night_ends
    if spans_midnight:
        return time_of_day >= night_starts or time_of_day <= night_ends
    return night_starts <= time_of_day <= night_ends
