"""`hobit migrate`: Django's command, with the steps that a trial needs before and after it."""

from typing import Any

from django.core.management.commands import migrate
from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from hobit.database.locks import session_lock
from hobit.startup.commands import has_unapplied_migrations
from operations.editions.settling import resolve_study_folder
from operations.installation import finish_migrating, migrating


class Command(migrate.Command):
    def handle(self, *args: Any, **options: Any) -> None:
        # These options only report, and change nothing.
        if options["plan"] or options["check_unapplied"]:
            super().handle(*args, **options)
            return
        with session_lock("installing"):
            # First, so that a migration which reads the study gets the trial's edition.
            resolve_study_folder()
            with migrating():
                super().handle(*args, **options)
            if not has_unapplied_migrations(MigrationExecutor(connection)):
                finish_migrating()
