"""The continuous archive, if there is one, and the weekly restore test, once one has run."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from django.conf import settings

from hobit import clock
from operations.backups.continuous.alarm import archive_status
from operations.backups.proving import EVERY
from operations.backups.selectors import last_restore_test

# The check's name, its state, what to say, and when it was last so.
Finding = tuple[str, str, str, datetime | None]
RESTORE_TEST_LATE = EVERY + timedelta(days=2)


def findings() -> Iterator[Finding]:
    if settings.HOBIT_ARCHIVE:
        yield _archive()
    test = last_restore_test()
    if test is None:
        return
    if test.problem:
        yield "restore", "failing", f"The newest backup was not restored: {test.problem}", test.finished_at
    elif clock.now() - test.finished_at > RESTORE_TEST_LATE:
        yield "restore", "failing", "It is overdue. Check the worker and beat.", test.finished_at
    else:
        yield (
            "restore",
            "ok",
            "A new backup was restored in a scratch folder, and verified.",
            test.finished_at,
        )


def _archive() -> Finding:
    status = archive_status()
    at = status.complete_until
    if status.state == "behind":
        return (
            "archive",
            "failing",
            f"{status.problem} The trial goes on, but new saves are not protected.",
            at,
        )
    if status.problem:
        return "archive", "failing", status.problem, at
    if status.state == "in step":
        return "archive", "ok", "Each save is in the archive before it is acknowledged.", at
    return "archive", "notice", "It is starting. Until it has caught up, new saves are not protected.", at
