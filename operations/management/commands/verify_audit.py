"""`hobit verify_audit`: checks the audit trail's chain, and every row against the trail."""

from typing import Any

from django.core.management.base import CommandParser

from hobit.audit.actions import shell_user
from hobit.audit.sealing import restart_checkpoints
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand, open_trial
from operations.health.audit import check_trail


class Command(HobitCommand):
    help = "Check the audit trail and every row against it; exit 0 only if intact"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "--new-checkpoints",
            action="store_true",
            help="after the checkpoints were lost, start again from the chain as it stands",
        )

    def handle(self, *args: Any, new_checkpoints: bool, **options: Any) -> None:
        # A missing trigger is one more finding here, not a reason to stop looking.
        with open_trial(guarded=False, reads_study=False):
            if new_checkpoints:
                restart_checkpoints(by=shell_user())
            verdict = check_trail(nightly=False, by=shell_user(), progress=self.progress)
        if verdict.problems:
            raise HobitError("\n  ".join(["The audit trail is not intact:", *verdict.problems]))
        self.stdout.write(
            f"All {verdict.entries:,} entries are intact, and every row matches its audit trail."
        )
