"""Reads the latest backup and restore test."""

from operations.backups.models import Backup, RestoreTest


def last_backup() -> Backup | None:
    """Return the newest backup that succeeded, whether nightly or by command."""
    return Backup.objects.filter(problem="").order_by("taken_at", "pk").last()


def current_nightly_failure() -> Backup | None:
    """Return the last nightly attempt if it failed, and otherwise None."""
    attempt = Backup.objects.filter(nightly=True).order_by("pk").last()
    if attempt and attempt.problem:
        return attempt
    return None


def last_restore_test() -> RestoreTest | None:
    return RestoreTest.objects.order_by("pk").last()
