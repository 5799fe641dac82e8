"""The four parts of a running trial, each a process with a family of its own."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from django.conf import settings

from hobit.celery import SIMULATIONS

PARTS = ("web", "worker", "simulator", "beat")
PR_SET_PDEATHSIG = 1
# Each holds a database connection and the compiled engine.
MOST_SIMULATING = 8


@dataclass
class Child:
    name: str
    arguments: list[str]
    stop_signal: signal.Signals
    niceness: int = 0
    listener: socket.socket | None = None
    # None leaves its output on our own standard error.
    log: Path | None = None
    process: subprocess.Popen[bytes] | None = None

    @property
    def see_log(self) -> str:
        return f" Its log is {self.log}." if self.log else ""

    def is_alive(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def start(self, environment: dict[str, str]) -> None:
        self.kill()
        with self.log.open("ab") if self.log else nullcontext(sys.stderr) as log:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", *self.arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=settings.HOBIT_HOME / "logs",
                env=environment,
                pass_fds=[self.listener.fileno()] if self.listener else [],
                start_new_session=True,
                preexec_fn=lambda: _die_with_parent(self.stop_signal),
            )
        if self.niceness:
            os.setpriority(os.PRIO_PROCESS, self.process.pid, max(self.niceness, os.nice(0)))
            # Linux can share the processor between sessions first, and then heeds only this.
            with suppress(OSError):
                Path(f"/proc/{self.process.pid}/autogroup").write_text(str(self.niceness))

    def kill(self) -> None:
        """The whole group, because a dead master can leave its workers behind."""
        if self.process is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None


def child_for(part: str, listener: socket.socket | None) -> Child:
    celery = ["celery", "--quiet", "--app", "hobit.celery"]
    worker = [*celery, "worker", "--without-gossip", "--without-mingle", f"--hostname={part}@%h"]
    match part:
        case "web" if listener:
            gunicorn = ["gunicorn", "hobit.wsgi", "-c", "python:hobit.local.gunicorn_config"]
            address = f"fd://{listener.fileno()}"
            return Child(part, [*gunicorn, "-b", address], signal.SIGTERM, listener=listener)
        case "worker":
            # Mail must leave beside an interim, a report and an export. What SIGQUIT cuts short is swept up.
            return Child(part, [*worker, "--concurrency=4"], signal.SIGQUIT)
        case "simulator":
            size = min(os.cpu_count() or 1, MOST_SIMULATING)
            arguments = [*worker, f"--queues={SIMULATIONS}", f"--concurrency={size}"]
            return Child(part, arguments, signal.SIGQUIT, niceness=10)
        case "beat":
            return Child(part, [*celery, "beat", "--scheduler=celery.beat.Scheduler"], signal.SIGTERM)
    raise ValueError(part)


def _die_with_parent(stop_signal: signal.Signals) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(stop_signal))
