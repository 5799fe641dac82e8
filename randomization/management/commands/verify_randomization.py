"""The `verify_randomization` command, which replays every stored assignment."""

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
            faults = list(replay())
            if faults:
                listing = "\n".join(f"  {fault}" for fault in faults)
                raise HobitError(f"The randomization does not replay:\n{listing}")
            assignment_count = Assignment.objects.count()
            envelope_count = Envelope.objects.count()
        self.stdout.write(f"All {assignment_count} assignments and {envelope_count} envelopes replay.")
