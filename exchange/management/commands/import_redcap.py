"""`hobit import_redcap`: turns a REDCap data dictionary into a study folder."""

from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from exchange.dictionaries.folder import write_folder
from exchange.dictionaries.notes import NOTES_FILE, as_lines
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand


class Command(HobitCommand):
    help = "Turn a REDCap data dictionary into form files, and list what could not be carried over"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("dictionary", type=Path, metavar="DICTIONARY", help="a CSV or XLSX file")
        parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="the same as --out")
        parser.add_argument("--out", type=Path, metavar="DIR", help="a new or empty folder")

    def handle(
        self, *args: Any, dictionary: Path, folder: Path | None, out: Path | None, **options: Any
    ) -> None:
        # Imported here, so that listing the commands does not load SciPy.
        from exchange.dictionaries.conversion import convert

        target = out or folder
        if target is None or (out and folder):
            raise HobitError("Name one folder to write to: hobit import_redcap DICTIONARY --out DIR")
        try:
            self.progress("Translating the dictionary")
            conversion = convert(dictionary)
            self.progress("Writing and checking the forms")
            write_folder(target, conversion.files)
        finally:
            self.progress("")
        for line in as_lines(conversion.notes):
            self.stdout.write(line)
        self.stdout.write(conversion.summary)
        self.stdout.write(
            f"Not carried over or changed: {len(conversion.notes):,}, listed in {target / NOTES_FILE}."
        )
        self.stdout.write(f"{target / 'study.toml'} is a placeholder. Replace it before enrolling anyone.")
