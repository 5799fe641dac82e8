"""Ends what has frozen in a part. It never asks the database, so a frozen database ends nothing."""

from contextlib import suppress

import psutil

from hobit.liveness import pulse_files
from hobit.liveness.stalls import record_stall
from hobit.serving.children import Child

STOPPED_SECONDS = 15.0
SILENT_SECONDS = 60.0
# On a busy machine, a part of low priority is slow to start.
FIRST_PULSE_SECONDS = 300.0


class Watchdog:
    """Watches one run of one part.

    It adds up the time between its looks and reads no clock, so a machine that slept accuses nobody.
    """

    def __init__(self, child: Child) -> None:
        self.child = child
        self.stopped_for: dict[psutil.Process, float] = {}
        self.last_pulse = {name: _pulse_of(name) for name in child.pulses}
        self.patience = dict.fromkeys(child.pulses, FIRST_PULSE_SECONDS)

    def look(self, seconds: float, *, has_broker: bool) -> None:
        """`seconds` have passed since the last look. Whoever started what is killed here replaces it."""
        self._end_stopped_processes(seconds)
        if self._has_lost_a_pulse(seconds, has_broker):
            record_stall(f"The {self.child.name} part gave no sign of life, and was restarted.")
            self.child.kill()

    def _end_stopped_processes(self, seconds: float) -> None:
        """A stopped process keeps its locks and its task, while the rest of its part goes on pulsing."""
        self.stopped_for = {
            process: self.stopped_for.get(process, 0) + seconds for process in self._stopped_processes()
        }
        for process, duration in self.stopped_for.items():
            if duration >= STOPPED_SECONDS:
                with suppress(psutil.Error):
                    process.kill()
                    record_stall(f"A process of the {self.child.name} part was frozen, and was replaced.")

    def _stopped_processes(self) -> list[psutil.Process]:
        stopped = []
        for process in self.child.family():
            with suppress(psutil.Error):
                if process.status() == psutil.STATUS_STOPPED:
                    stopped.append(process)
        return stopped

    def _has_lost_a_pulse(self, seconds: float, has_broker: bool) -> bool:
        for name in self.child.pulses:
            pulse = _pulse_of(name)
            if pulse != self.last_pulse[name]:
                self.last_pulse[name] = pulse
                self.patience[name] = SILENT_SECONDS
            elif has_broker:
                self.patience[name] -= seconds
            else:
                # Nothing pulses without Redis, and a restart would not bring Redis back.
                self.patience[name] = max(self.patience[name], SILENT_SECONDS)
        return any(seconds_left <= 0 for seconds_left in self.patience.values())


def _pulse_of(name: str) -> float:
    return pulse_files.changed_at(pulse_files.own_file(name))
