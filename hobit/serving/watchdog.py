"""Kills frozen processes. It never uses the database, so a frozen database gets nothing killed."""

from contextlib import suppress

import psutil

from hobit.liveness import pulse_files
from hobit.liveness.stalls import record_stall
from hobit.serving.children import Child

# How long a process may stay suspended, and how long a part may go without a heartbeat.
STOPPED_SECONDS = 15.0
SILENT_SECONDS = 60.0
# On a busy machine, a part of low priority is slow to start.
FIRST_PULSE_SECONDS = 300.0


class Watchdog:
    """Watches one run of one part.

    It adds up the time between its checks and reads no clock, so a machine's sleep does not count as silence.
    """

    def __init__(self, child: Child) -> None:
        self.child = child
        self.stopped_for: dict[psutil.Process, float] = {}
        self.last_pulse = {name: _pulse_of(name) for name in child.pulses}
        # For each heartbeat, how much longer it may stay silent.
        self.seconds_left = dict.fromkeys(child.pulses, FIRST_PULSE_SECONDS)

    def look(self, seconds: float, *, has_broker: bool, any_stopped: bool = True) -> None:
        """Kill what has frozen, `seconds` after the last check. Whoever started a process replaces it.

        Finding a part's processes means reading every process on the machine. A caller who knows that
        none is suspended can spare that with `any_stopped`.
        """
        self._end_stopped_processes(seconds, self.child.family() if any_stopped else [])
        if self._has_lost_a_pulse(seconds, has_broker):
            record_stall(f"The {self.child.name} part gave no sign of life, and was restarted.")
            self.child.kill()

    def _end_stopped_processes(self, seconds: float, family: list[psutil.Process]) -> None:
        """Kill suspended processes, which keep their locks while the rest of the part seems to be alive."""
        self.stopped_for = {
            process: self.stopped_for.get(process, 0) + seconds for process in _stopped_among(family)
        }
        for process, duration in self.stopped_for.items():
            if duration >= STOPPED_SECONDS:
                with suppress(psutil.Error):
                    process.kill()
                    record_stall(f"A process of the {self.child.name} part was frozen, and was replaced.")

    def _has_lost_a_pulse(self, seconds: float, has_broker: bool) -> bool:
        for name in self.child.pulses:
            pulse = _pulse_of(name)
            if pulse != self.last_pulse[name]:
                self.last_pulse[name] = pulse
                self.seconds_left[name] = SILENT_SECONDS
            elif has_broker:
                self.seconds_left[name] -= seconds
            else:
                # Nothing pulses without Redis, and a restart would not bring Redis back.
                self.seconds_left[name] = max(self.seconds_left[name], SILENT_SECONDS)
        return any(remaining <= 0 for remaining in self.seconds_left.values())


def is_any_descendant_stopped() -> bool:
    """Return whether a process of any part is suspended. If that cannot be told, each part should look."""
    try:
        descendants = psutil.Process().children(recursive=True)
    except (OSError, psutil.Error):
        return True
    return bool(_stopped_among(descendants))


def _stopped_among(processes: list[psutil.Process]) -> list[psutil.Process]:
    stopped = []
    for process in processes:
        with suppress(psutil.Error):
            if process.status() == psutil.STATUS_STOPPED:
                stopped.append(process)
    return stopped


def _pulse_of(name: str) -> float:
    return pulse_files.changed_at(pulse_files.own_file(name))
