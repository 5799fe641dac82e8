"""`hobit restore`: rebuilds the trial from a backup or an archive, and says what may be missing."""

import argparse
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from hobit import clock
from hobit.audit.actions import shell_user
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand
from operations.backups.encryption import read_private_keys
from operations.backups.restoring import Restored, restore


class Command(HobitCommand):
    help = "Restore the trial from a backup or an archive, in a new data folder"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "file", type=Path, metavar="FILE", help="a file that `hobit backup` wrote, or an archive's folder"
        )
        parser.add_argument("--key", type=Path, metavar="FILE", help="the private key, if it is encrypted")
        parser.add_argument(
            "--until",
            type=_past_instant,
            metavar="TIME",
            help="restore an archive only up to this time, such as 2026-03-18T14:30Z",
        )

    def handle(
        self, *args: Any, file: Path, key: Path | None, until: datetime | None, **options: Any
    ) -> None:
        keys = read_private_keys(key) if key else []
        restored = restore(file, by=shell_user(), keys=keys, until=until, progress=self.progress)
        data_until = _in_utc(restored.data_until)
        self.say(f"Restored the trial as of {data_until} into {settings.HOBIT_HOME}.")
        self.say(f"Its study is {settings.HOBIT_STUDY}.")
        self._describe_archive(restored, until)
        if restored.foreign_tables:
            names = ", ".join(restored.foreign_tables)
            self.say(f"These tables are not hobit's, so they were left in the file: {names}.")
        if restored.problems:
            heading = "The data is restored, but it does not verify. Find out why before the trial goes on:"
            raise HobitError("\n  ".join([heading, *restored.problems]))
        self.say(
            f"All {restored.entries:,} audit entries are intact, "
            f"and all {restored.assignments} assignments replay."
        )
        if restored.unsent_mail:
            self.say(
                "Emails that were unsent then will be sent, perhaps for the second time: "
                f"{restored.unsent_mail:,}."
            )
        self.say(
            f"Anything done after {data_until} is missing. Randomization stays closed until the unblinded "
            "statistician has reconciled it, and the sites are emailed at the first start."
        )

    def _describe_archive(self, restored: Restored, until: datetime | None) -> None:
        if restored.archive is None:
            return
        written = _in_utc(restored.archive.written_at)
        if restored.data_until == until:
            self.say("That is the time that you chose. The archive keeps what came later.")
        elif restored.archive.state == "behind":
            self.say(f"THE ARCHIVE WAS BEHIND when it was last written, at {written}. Saves may be lost.")
        elif restored.archive.state == "stopped":
            self.say(
                f"The archive was complete when hobit stopped, at {written}. "
                "If hobit ran again without reaching it, that work is lost."
            )
        else:
            self.say(
                f"The archive was in step when it was last written, at {written}. If the trial failed then, "
                "no acknowledged save is lost. If it ran on, it was cut off from the archive."
            )
        self.say("The restored trial cannot write to this archive. Set HOBIT_ARCHIVE to an empty folder.")


def _in_utc(instant: datetime) -> str:
    return f"{instant.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


def _past_instant(text: str) -> datetime:
    """Parse --until. It also takes a time as this command prints one, ending in " UTC"."""
    try:
        instant = datetime.fromisoformat(text.strip().replace(" UTC", "Z"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a time such as 2026-03-18T14:30Z") from None
    if instant.tzinfo is None:
        raise argparse.ArgumentTypeError(f"'{text}' needs a time and a zone: Z for UTC, or such as -05:00")
    if instant > clock.now():
        raise argparse.ArgumentTypeError(f"'{text}' is in the future")
    return instant
