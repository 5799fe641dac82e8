"""Stops a slow request from drawing an arm, since the site may have opened an envelope meanwhile."""

from datetime import timedelta

from django.db import connection

from hobit.database.deadline import DeadlinePassed, current_deadline


def require_time_to_draw() -> None:
    """Refuse a late draw now, and have the database refuse to commit this one late.

    A frozen server keeps the statements that it was sent, COMMIT included, and runs them when it thaws.
    The trigger `draw_in_time` then compares its clock with the instant that is set here.
    """
    deadline = current_deadline()
    if deadline is None:
        return
    with connection.cursor() as cursor:
        # Only the database's own clock is used. It is read first, so that any delay shortens the time given.
        cursor.execute("SELECT clock_timestamp()")
        (database_now,) = cursor.fetchone()
        seconds_left = deadline.seconds_left
        if seconds_left <= 0:
            raise DeadlinePassed("The request is too old to draw an arm.")
        commit_by = database_now + timedelta(seconds=seconds_left)
        # Should this process freeze now, the second setting frees the allocation lock for the others.
        cursor.execute(
            "SELECT set_config('hobit.draw_deadline', %s, true), "
            "set_config('idle_in_transaction_session_timeout', %s, true)",
            [commit_by.isoformat(), f"{int(seconds_left) + 1}s"],
        )
    deadline.has_begun_draw = True
