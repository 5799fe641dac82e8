"""The four parts of a running trial. Each is a child process, which may have children of its own."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from django.conf import settings

from hobit.celery import BACKGROUND, INTERIMS, MAIL, SIMULATIONS, URGENT

PARTS = ("web", "worker", "simulator", "beat")
PR_SET_PDEATHSIG = 1
# The limit on simulator processes. Each holds a database connection and the compiled engine.
MAX_SIMULATOR_PROCESSES = 8
# Looked up here, because loading a library between fork and exec can deadlock beside another thread.
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


@dataclass(frozen=True)
class Worker:
    """One Celery worker of the `worker` part. Its heartbeat file has the same name."""

    name: str
    queue: str
    processes: int
    niceness: int = 0


WORKERS = (
    Worker("worker", URGENT, processes=2),
    Worker("mail", MAIL, processes=1),
    Worker("interims", INTERIMS, processes=1),
    # Short jobs must get through beside a report and an export.
    Worker("background", BACKGROUND, processes=3, niceness=5),
)


@dataclass
class Child:
    """One part of a running trial: how to start it, and its process while it runs."""

    name: str
    arguments: list[str]
    stop_signal: signal.Signals
    niceness: int = 0
    # The names of the heartbeat files that show it to be alive.
    pulses: tuple[str, ...] = ()
    listener: socket.socket | None = None
    # None leaves its output on our own standard error.
    log: Path | None = None
    process: subprocess.Popen[bytes] | None = None

    @property
    def see_log(self) -> str:
        """A sentence that points to the log, to add to a message. It is empty if there is no log."""
        if self.log is None:
            return ""
        return f" Its log is {self.log}."

    def is_alive(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def family(self) -> list[psutil.Process]:
        """Return the process and all its descendants."""
        if self.process is None:
            return []
        try:
            parent = psutil.Process(self.process.pid)
            return [parent, *parent.children(recursive=True)]
        except psutil.Error:
            return []

    def start(self, environment: dict[str, str]) -> None:
        """Start the process, after killing whatever is left of an earlier one."""
        self.kill()
        output = self.log.open("ab") if self.log else nullcontext(sys.stderr)
        with output as log:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", *self.arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=settings.HOBIT_HOME / "logs",
                env=environment,
                pass_fds=[self.listener.fileno()] if self.listener else [],
                start_new_session=True,
                preexec_fn=lambda: die_with_parent(self.stop_signal),
            )
        if self.niceness:
            # Only root may give a child a higher priority than this process has.
            own_niceness = os.nice(0)
            os.setpriority(os.PRIO_PROCESS, self.process.pid, max(self.niceness, own_niceness))
            # Linux can share the processor between sessions first, and then heeds only this.
            with suppress(OSError):
                Path(f"/proc/{self.process.pid}/autogroup").write_text(str(self.niceness))

    def kill(self) -> None:
        """Kill the whole process group, because a dead master can leave its workers behind."""
        if self.process is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None


def child_for(part: str, listener: socket.socket | None) -> Child:
    """Describe one of PARTS, without starting it. The `web` part serves on `listener`."""
    celery = ["celery", "--quiet", "--app", "hobit.celery"]
    options = ["--without-gossip", "--without-mingle", f"--hostname={part}@%h"]
    match part:
        case "web" if listener:
            gunicorn = ["gunicorn", "hobit.serving.wsgi", "-c", "python:hobit.serving.gunicorn_config"]
            address = f"fd://{listener.fileno()}"
            return Child(part, [*gunicorn, "-b", address], signal.SIGTERM, listener=listener)
        case "worker":
            pulses = tuple(worker.name for worker in WORKERS)
            # SIGQUIT does not wait for tasks. The scheduler finds and repeats any that it cuts short.
            return Child(part, ["hobit.serving.workers", *options], signal.SIGQUIT, pulses=pulses)
        case "simulator":
            processes = min(os.cpu_count() or 1, MAX_SIMULATOR_PROCESSES)
            arguments = [*celery, "worker", *options, f"--queues={SIMULATIONS}", f"--concurrency={processes}"]
            return Child(part, arguments, signal.SIGQUIT, niceness=10, pulses=(part,))
        case "beat":
            arguments = [*celery, "beat", "--scheduler=celery.beat.Scheduler"]
            return Child(part, arguments, signal.SIGTERM, pulses=(part,))
    raise ValueError(part)


def die_with_parent(stop_signal: signal.Signals) -> None:
    """Ask Linux to send this process the signal when its parent dies. Elsewhere this does nothing."""
    if _prctl is not None:
        _prctl(PR_SET_PDEATHSIG, int(stop_signal))
