"""The archiver as an embedded service: it runs for as long as the database does, whoever started that."""

import fcntl
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import psutil
from pydantic import AwareDatetime, BaseModel

PROGRAM = "operations.backups.continuous.archiver"
START_SECONDS = 15
STOP_SECONDS = 10
SILENT_SECONDS = 30


class Status(BaseModel):
    """The archiver's last report. It is in the data folder, so reading it never waits for the archive."""

    state: Literal["starting", "in step", "behind", "stopped"] = "starting"
    folder: str = ""
    # The file in the archive that says that it has every commit. See `commit_guard`.
    pledge: Path | None = None
    problem: str = ""
    # The archive holds everything that was committed before this.
    complete_until: AwareDatetime | None = None
    # The latest trouble stays here after it has ended, so that a short one is emailed too.
    last_trouble: str = ""
    last_trouble_began: AwareDatetime | None = None


@dataclass(frozen=True)
class Archiver:
    """Starts and stops the process that copies each commit to the archive, and reads its reports."""

    home: Path
    sockets: Path

    @property
    def lock(self) -> Path:
        """The file that the process locks while it lives, and touches at every round. It holds the PID."""
        return self.home / "locks" / "archiver"

    @property
    def status_file(self) -> Path:
        return self.home / "archiving" / "status.json"

    def status(self) -> Status:
        try:
            return Status.model_validate_json(self.status_file.read_bytes())
        except (OSError, ValueError):
            return Status()

    def report(self, status: Status) -> None:
        """Replace the stored status in one step, so that no reader sees half of it."""
        self.status_file.parent.mkdir(mode=0o700, exist_ok=True)
        draft = self.status_file.with_suffix(".draft")
        draft.write_text(status.model_dump_json())
        draft.replace(self.status_file)

    def last_heard(self) -> datetime | None:
        """Return when the archiver last reported, or None if it never has."""
        try:
            return datetime.fromtimestamp(self.status_file.stat().st_mtime, UTC)
        except OSError:
            return None

    def is_running(self) -> bool:
        """Return whether the process is alive and working. A frozen one is not, and so is replaced."""
        if not self._is_alive():
            return False
        silent_seconds = time.time() - self.lock.stat().st_mtime
        return silent_seconds < SILENT_SECONDS

    def start(self) -> None:
        self._end(signal.SIGKILL)
        with self.lock.open("a") as lock, (self.home / "logs" / "archiver.log").open("ab") as log:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                # Not even a kill ends a process that waits for a dead disk. The next check tries again.
                return
            lock.truncate(0)
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", PROGRAM],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.home / "logs",
                env=os.environ | self._variables(),
                pass_fds=[lock.fileno()],
                start_new_session=True,
            )
            lock.write(str(process.pid))

    def wait_until_started(self, since: datetime) -> None:
        """Wait for a report later than `since`, so that a command's first commit is archived too.

        If none comes, this gives up quietly: the health page says why.
        """
        deadline = time.monotonic() + START_SECONDS
        while self._is_alive() and time.monotonic() < deadline:
            last_heard = self.last_heard()
            has_reported = last_heard is not None and last_heard > since
            if has_reported and self.status().state != "starting":
                return
            time.sleep(0.05)

    def stop(self) -> None:
        if self.lock.exists():
            self._end(signal.SIGTERM)
            self._end(signal.SIGKILL)
            self.end_receivers()

    def end_receivers(self) -> None:
        """Kill this trial's pg_receivewal processes. They outlive a killed archiver, and go on archiving."""
        for process in psutil.process_iter(["name", "cmdline"]):
            is_ours = f"--host={self.sockets}" in (process.info["cmdline"] or [])
            if is_ours and process.info["name"] == "pg_receivewal":
                with suppress(psutil.Error):
                    process.kill()

    def _variables(self) -> dict[str, str]:
        """Return the process's own variables. Paths are absolute, because it runs in another folder."""
        variables = {"HOBIT_HOME": str(self.home), "DJANGO_SETTINGS_MODULE": "hobit.settings"}
        for name in ("HOBIT_ARCHIVE", "HOBIT_STUDY"):
            if path := os.environ.get(name):
                variables[name] = str(Path(path).expanduser().absolute())
        return variables

    def _is_alive(self) -> bool:
        """Return whether some process holds the lock."""
        try:
            with self.lock.open() as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            pass
        return False

    def _end(self, stop_signal: signal.Signals) -> None:
        if not self._is_alive():
            return
        with suppress(ProcessLookupError, ValueError):
            pid = int(self.lock.read_text())
            os.kill(pid, stop_signal)
        seconds = STOP_SECONDS if stop_signal == signal.SIGTERM else 1
        deadline = time.monotonic() + seconds
        while self._is_alive() and time.monotonic() < deadline:
            time.sleep(0.02)
