from operations.backups.models import Backup, RestoreTest


def last_backup() -> Backup | None:
    """The newest that succeeded, nightly or by command."""
    return Backup.objects.filter(problem="").order_by("taken_at", "pk").last()


def standing_failure() -> Backup | None:
    """The last nightly attempt, if it failed."""
    attempt = Backup.objects.filter(nightly=True).order_by("pk").last()
    return attempt if attempt and attempt.problem else None


def last_restore_test() -> RestoreTest | None:
    return RestoreTest.objects.order_by("pk").last()
