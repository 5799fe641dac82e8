"""`hobit verify_status`: checks the stored statuses and expected forms against the records."""

from typing import Any

from django.core.management.base import CommandParser
from django.db import transaction

from crfs.actions.status import rebuild_status, stored_status_differences
from crfs.casebooks.casebook import Casebook
from hobit.audit.actions import shell_user
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand, open_trial
from hobit.trial.actions import lock_subject
from hobit.trial.models import Subject


class Command(HobitCommand):
    help = "Check every stored status and expected form against the records, or rebuild them"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--rebuild", action="store_true", help="write them again from the records first")

    def handle(self, *args: Any, rebuild: bool, **options: Any) -> None:
        with open_trial():
            subjects = list(Subject.objects.select_related("site").order_by("study_id"))
            problems = []
            for number, subject in enumerate(subjects, start=1):
                self.progress(f"Patient {number} of {len(subjects)}")
                if rebuild:
                    rebuild_status(subject=subject, by=shell_user())
                # Under the lock, so that a save in the middle of it is not taken for a difference.
                with transaction.atomic():
                    lock_subject(subject)
                    problems += [
                        f"{subject}: {difference}."
                        for difference in stored_status_differences(Casebook(subject))
                    ]
            self.progress("")
        if problems:
            raise HobitError(
                "\n".join([*problems, "Run `hobit verify_status --rebuild` to write them again."])
            )
        self.say(
            f"The stored status and expected forms of all {len(subjects)} patients agree with their records."
        )
