from typing import Any

from hobit.database.snapshot import snapshot
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand, open_trial
from randomization.models import Assignment, Envelope
from randomization.replay import replay


class Command(HobitCommand):
    help = "Replay every assignment; exit 0 only if all match"

    def handle(self, *args: Any, **options: Any) -> None:
        with open_trial(), snapshot():
            if faults := list(replay()):
                raise HobitError(
                    "\n".join(["The randomization does not replay:", *(f"  {each}" for each in faults)])
                )
            assignments, envelopes = Assignment.objects.count(), Envelope.objects.count()
        self.stdout.write(f"All {assignments} assignments and {envelopes} envelopes replay.")
