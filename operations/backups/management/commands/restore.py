from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from hobit.audit.actions import shell_user
from hobit.commands import HobitCommand
from hobit.errors import HobitError
from operations.backups.restoring import restore


class Command(HobitCommand):
    help = "Stand the trial up from a backup, in a new data folder or an empty database"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path, metavar="FILE", help="a file that `hobit backup` wrote")

    def handle(self, *args: Any, file: Path, **options: Any) -> None:
        done = restore(file, by=shell_user(), progress=self.progress)
        taken = f"{done.taken_at:%Y-%m-%d %H:%M:%S} UTC"
        self.say(f"Restored the trial as of {taken} into {settings.HOBIT_HOME}.")
        self.say(f"Its study is {settings.HOBIT_STUDY}.")
        if done.foreign_tables:
            self.say(f"Not hobit's, and so left in the file: the tables {', '.join(done.foreign_tables)}.")
        if done.problems:
            heading = "The data is restored, but it does not verify. Find out why before the trial goes on:"
            raise HobitError("\n  ".join([heading, *done.problems]))
        self.say(
            f"All {done.entries:,} audit entries are intact, and all {done.assignments} assignments replay."
        )
        if done.unsent_mail:
            self.say(
                f"Mail that was unsent then will be sent, perhaps for the second time: {done.unsent_mail:,}."
            )
        self.say(
            f"Anything done after {taken} is missing. Before anyone randomizes, ask each site whom it "
            "randomized since: those patients keep their arms and must not be randomized again."
        )
