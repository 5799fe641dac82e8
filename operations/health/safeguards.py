"""The health checks of the continuous archive and of the weekly restore test."""

from datetime import timedelta

from django.conf import settings

from hobit import clock
from operations.backups.continuous.alarm import archive_status
from operations.backups.models import RestoreTest
from operations.backups.restore_testing import RESTORE_TEST_EVERY
from operations.backups.selectors import last_restore_test
from operations.health.items import Item, State

RESTORE_TEST_LATE = RESTORE_TEST_EVERY + timedelta(days=2)


def safeguard_items() -> list[Item]:
    """Check the archive if there is one, and the restore test if one has run."""
    items = []
    if settings.HOBIT_ARCHIVE:
        items.append(_archive())
    test = last_restore_test()
    if test is not None:
        items.append(_restore_test(test))
    return items


def _restore_test(test: RestoreTest) -> Item:
    at = test.finished_at
    if test.problem:
        return Item("restore", State.FAILING, f"The newest backup was not restored: {test.problem}", at)
    if clock.now() - at > RESTORE_TEST_LATE:
        return Item("restore", State.FAILING, "It is overdue. Check the worker and the scheduler.", at)
    return Item("restore", State.OK, "A new backup was restored in a scratch folder, and verified.", at)


def _archive() -> Item:
    status = archive_status()
    at = status.complete_until
    if status.state == "behind":
        text = f"{status.problem} The trial goes on, but new saves are not protected."
        return Item("archive", State.FAILING, text, at)
    if status.problem:
        return Item("archive", State.FAILING, status.problem, at)
    if status.state == "in step":
        return Item("archive", State.OK, "Each save is in the archive before it is acknowledged.", at)
    text = "It is starting. Until it has caught up, new saves are not protected."
    return Item("archive", State.NOTICE, text, at)
