"""`hobit export`: writes the trial's data to a folder."""

import tempfile
from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from exchange.exports.bundle import write_export
from exchange.models import Format
from hobit.audit.actions import record_event, shell_user
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand, open_trial


class Command(HobitCommand):
    help = "Write the data, with a dictionary and a manifest. The files reveal the arms"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--format", choices=Format.values, type=str.lower, required=True)
        parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new or empty folder")

    def handle(self, *args: Any, out: Path, **options: Any) -> None:
        kind = Format(options["format"])
        with open_trial():
            try:
                out.mkdir(mode=0o700, parents=True, exist_ok=True)
                if any(out.iterdir()):
                    raise HobitError(
                        f"{out} is not empty. Give a new or empty folder, so that two exports never mix."
                    )
                record_event(event="export", details={"format": kind.value}, by=shell_user())
                # The files are moved into the folder only once all of them are complete.
                with tempfile.TemporaryDirectory(prefix=".partial-", dir=out) as partial:
                    counts = write_export(kind, Path(partial), shell_user(), self.progress)
                    for file in list(Path(partial).iterdir()):
                        file.rename(out / file.name)
            except OSError as error:
                raise HobitError(f"Cannot write to {out}: {error.strerror}.") from None
            finally:
                self.progress("")
        self.stdout.write(
            f"Wrote {sum(counts.values()):,} rows, with their dictionary and manifest, to {out}."
        )
