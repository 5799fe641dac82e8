"""The `load_terms` command, which loads a coding dictionary from its published files."""

from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser
from django.template.defaultfilters import pluralize

from adverse_events.coding.actions import load_release
from adverse_events.coding.readers import read_dictionary
from adverse_events.coding.selectors import releases_in_use
from hobit.audit.actions import shell_user
from hobit.startup.commands import HobitCommand, open_trial


class Command(HobitCommand):
    help = "Load CTCAE or a MedDRA release, for coding adverse events"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("path", type=Path, help="the CTCAE v5 workbook, or a MedDRA release's folder")
        parser.add_argument("--release", default="", metavar="V", help="the version, if the files state none")

    def handle(self, *args: Any, path: Path, release: str, **options: Any) -> None:
        try:
            self.progress("Reading the terms")
            content = read_dictionary(path, release)
            self.progress(f"Storing {len(content.entries):,} terms")
            with open_trial():
                loaded, is_new = load_release(content=content, by=shell_user())
                in_use_by_dictionary = {stored.dictionary: stored for stored in releases_in_use()}
        finally:
            self.progress("")
        name = f"{loaded.dictionary} {loaded.version}"
        count = f"{loaded.term_count:,} term{pluralize(loaded.term_count)}"
        if is_new:
            self.stdout.write(f"Loaded {name}: {count}.")
        else:
            self.stdout.write(f"{name} is already loaded: {count}.")
        in_use = in_use_by_dictionary[loaded.dictionary]
        if in_use != loaded:
            self.stdout.write(f"Searches still use the later version {in_use.version}.")
