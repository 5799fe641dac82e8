"""Exports as background jobs."""

from datetime import timedelta
from functools import partial
from pathlib import Path

from django.db.models import Exists, OuterRef, QuerySet

from exchange.export_scope import Reach
from exchange.exports.bundle import NO_ARMS, sha256_of
from exchange.models import Export, ExportPart, Format
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, require_somewhere
from hobit.accounts.roles import Permission
from hobit.audit.actions import System, action
from hobit.celery import wake
from hobit.database.locks import transaction_lock

KEPT_FOR = timedelta(days=7)
PART_BYTES = 1_000_000
# An export that keeps killing its worker must end in a message, not in a loop.
MAX_ATTEMPTS = 3


def exports_of(user: User) -> QuerySet[Export]:
    """Returns the user's exports, newest first. `is_kept` says whether the file can still be downloaded."""
    parts = ExportPart.objects.filter(export=OuterRef("pk"))
    return Export.objects.filter(requested_by=user).annotate(is_kept=Exists(parts)).order_by("-pk")


@action
def request_export(*, kind: Format, by: User) -> Export:
    """Queues an export. While the user has one of this format under way, that one is returned instead."""
    require_somewhere(by, Permission.EXPORT)
    if kind == Format.SUBJECTS and not Reach(by).has_every_arm:
        raise NotAllowed(NO_ARMS)
    transaction_lock("exports")
    export, _ = Export.objects.get_or_create(
        format=kind, requested_by=by, finished_at=None, defaults={"requested_at": clock.now()}
    )
    wake("exchange.tasks.run_exports")
    return export


@action
def begin_export(*, by: System) -> Export | None:
    """Returns the next export to make, if there is one. It also deletes the files that have expired."""
    ExportPart.objects.filter(export__finished_at__lt=clock.now() - KEPT_FOR).delete()
    for export in Export.objects.filter(finished_at=None).select_related("requested_by").order_by("pk"):
        if export.attempts < MAX_ATTEMPTS:
            export.attempts += 1
            export.save()
            return export
        fail_export(export=export, problem=f"The worker stopped {MAX_ATTEMPTS} times while making it.", by=by)
    return None


@action
def store_export(*, export: Export, archive: Path, by: System) -> None:
    with archive.open("rb") as file:
        for content in iter(partial(file.read, PART_BYTES), b""):
            ExportPart.objects.create(export=export, content=content)
    export.grants = [grant.pk for grant in export.requested_by.current_grants]
    export.size = archive.stat().st_size
    export.sha256 = sha256_of(archive)
    export.finished_at = clock.now()
    export.save()


@action
def fail_export(*, export: Export, problem: str, by: System) -> None:
    Export.objects.filter(pk=export.pk, finished_at=None).update(problem=problem, finished_at=clock.now())
