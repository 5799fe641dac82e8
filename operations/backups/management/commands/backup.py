"""`hobit backup`: writes the whole trial to one file."""

from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser
from django.db import DatabaseError

from crfs.definitions.folder import read_folder
from hobit.audit.actions import record_event, shell_user
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand, existing_database
from operations.backups.actions import record_backup
from operations.backups.taking import write_backup
from operations.editions.installed import installed_definition


class Command(HobitCommand):
    help = "Write everything needed to restore the trial to one file"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the file to write")

    def handle(self, *args: Any, out: Path, **options: Any) -> None:
        # Not `open_trial`, which refuses an unmigrated database: a backup is most wanted before migrating.
        with existing_database() as migrations:
            loader = migrations.loader
            unknown_migrations = loader.applied_migrations.keys() - loader.disk_migrations.keys()
            if unknown_migrations:
                raise HobitError("The database is from a newer release of hobit. Back it up with that one.")
            try:
                self._check_study_folder()
                backup = write_backup(out, self.progress)
            except DatabaseError as error:
                raise HobitError(f"The database cannot be read: {str(error).splitlines()[0]}") from None
            if migrations.migration_plan(loader.graph.leaf_nodes("backups")):
                # The table of backups is not migrated yet, so only the audit trail can record this one.
                details = {"file": backup.file_name, "sha256": backup.sha256}
                record_event(event="backup", details=details, by=shell_user())
            else:
                record_backup(backup=backup, by=shell_user())
        advice = "It holds every arm and the trial's secrets: keep it where no blinded person can read it."
        if settings.HOBIT_BACKUP_KEYS:
            advice = "It is encrypted, and cannot be restored without the private key."
        self.stdout.write(
            f"Wrote {backup.file_name} ({backup.size / 1e6:,.1f} MB) and read it back. {advice}"
        )

    def _check_study_folder(self) -> None:
        """Warn if the study folder is not the one that the trial runs, and raise if it is another trial's.

        This shell may lack the server's HOBIT_STUDY. But an amendment under way must not stop a backup.
        """
        folder = settings.HOBIT_STUDY
        installed = installed_definition()
        if installed is None:
            return
        try:
            name_in_folder = read_folder(folder).study.trial.name
        except HobitError:
            self.stderr.write(f"Warning: the study in {folder} has mistakes. `hobit check_study` lists them.")
            return
        if installed.trial_name != name_in_folder:
            raise HobitError(
                f"The trial is {installed.trial_name}, but {folder} holds {name_in_folder}. "
                "Set HOBIT_STUDY as it is set for the server."
            )
        if not installed.matches(folder):
            self.stderr.write(
                f"Warning: the study in {folder} goes into the backup, and is not the one that the trial "
                "last started with. Check that HOBIT_STUDY is set as it is for the server."
            )
