"""`hobit verify_scores`: recalculates every stored calculated value and reports differences."""

from typing import Any

from crfs.actions.status import rebuild_status
from crfs.models import StoredStatus
from hobit.audit.actions import shell_user
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand, open_trial
from hobit.trial.models import Subject


class Command(HobitCommand):
    help = "Recalculate every stored calculated value, and report those that differ"

    def handle(self, *args: Any, **options: Any) -> None:
        with open_trial():
            subjects = list(Subject.objects.select_related("site").order_by("pk"))
            for number, subject in enumerate(subjects, start=1):
                self.progress(f"Patient {number} of {len(subjects)}")
                # This counts the differences, and so puts them on the data manager's page.
                rebuild_status(subject=subject, by=shell_user())
            self.progress("")
            differing = StoredStatus.objects.filter(differing_scores__gt=0)
            counts = list(differing.values_list("differing_scores", flat=True))
        if counts:
            raise HobitError(
                f"Stored calculated values that differ from what this release works out: {sum(counts)}. "
                f"Patients affected: {len(counts)}. The stored values are kept. The data manager can review "
                "and replace them from the home page."
            )
        self.say(f"Every stored calculated value of all {len(subjects)} patients matches its recalculation.")
