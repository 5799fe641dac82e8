"""`hobit adopt_study`: previews or adopts a new edition of the trial's study."""

from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from hobit.audit.actions import shell_user
from hobit.embedded import services
from hobit.startup.commands import HobitCommand, open_trial
from operations.editions.adopting import adopt, preview, shipped_edition


class Command(HobitCommand):
    help = "Show what a new edition of the study would change; with --yes, adopt it"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "folder",
            nargs="?",
            type=Path,
            metavar="DIR",
            help="the study folder to adopt (default: this release's edition of the trial's study)",
        )
        parser.add_argument("--reason", default="", metavar="TEXT", help="the reason, for the audit trail")
        parser.add_argument("--yes", action="store_true", help="adopt it; without this nothing changes")

    def handle(self, *args: Any, folder: Path | None, reason: str, yes: bool, **options: Any) -> None:
        with open_trial():
            source = folder.resolve() if folder else shipped_edition()
            if yes:
                self._adopt(source, reason)
            else:
                self._preview(source)

    def _preview(self, source: Path) -> None:
        changes = preview(source, by=shell_user())
        if not changes:
            self._say_it_is_the_same(source)
            return
        self.say(f"Adopting {source} would change:\n\n")
        self.say("\n".join(changes))
        self.say(
            "\nExisting records keep their version of each form. Nothing was changed. To adopt it, stop "
            'hobit, take a backup, and run this again with --yes --reason "why".'
        )

    def _adopt(self, source: Path, reason: str) -> None:
        in_use = f"hobit is serving {settings.HOBIT_HOME}. Stop it first, then adopt the study."
        with services.sole_use(settings.HOBIT_HOME, otherwise=in_use):
            adopted = adopt(source, reason=reason, by=shell_user())
        if adopted is None:
            self._say_it_is_the_same(source)
            return
        self.say("\n".join(adopted.changes))
        self.say(f"\nAdopted {source}. The earlier study is kept in {adopted.earlier_study}.")

    def _say_it_is_the_same(self, source: Path) -> None:
        self.say(f"The trial's study is the same as {source}. There is nothing to adopt.")
