"""The embedded PostgreSQL. It listens on a private socket and on no network address."""

import os
import pwd
import shutil
import stat
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from hobit.environment import EMBEDDED_NAME
from hobit.errors import HobitError
from hobit.local.binaries import POSTGRESQL

SYSTEM_ACCOUNT = "pgserver"
# A statement, an error's text and its DETAIL can each quote a value. hobit's own log has the error's code.
DISCREET_LOG = ("log_min_messages=log", "log_min_error_statement=panic", "log_error_verbosity=terse")
START_SECONDS = 60


@dataclass(frozen=True)
class Postgres:
    home: Path
    sockets: Path

    @property
    def data(self) -> Path:
        return self.home / "postgres" / "data"

    @property
    def log(self) -> Path:
        return self.home / "postgres" / "server.log"

    def is_running(self) -> bool:
        # Under any other name, each look would be logged as a refused connection.
        where = ("--host", self.sockets, "--port", "5432", "--username", EMBEDDED_NAME)
        return self._run("pg_isready", *where, check=False) == 0

    def start(self) -> None:
        if self._comes_back_by_itself():
            return
        self.data.parent.mkdir(mode=0o700, exist_ok=True)
        if account := service_account():
            for folder in (self.data.parent, self.sockets):
                os.chown(folder, account.pw_uid, account.pw_gid)
            for folder in (self.home, POSTGRESQL.folder()):
                _let_others_reach(folder)
        if not self.data.exists():
            self._create()
        self._clear_remains()
        options = " -c ".join([f"-h '' -p 5432 -k {self.sockets}", *DISCREET_LOG])
        self._run("pg_ctl", "start", "--wait", "-D", self.data, "--log", self.log, "-o", options)

    def stop(self) -> None:
        self._run("pg_ctl", "stop", "--wait", "--mode", "fast", "-D", self.data, check=False)

    def _comes_back_by_itself(self) -> bool:
        """A server that lost one of its processes refuses connections while it recovers."""
        deadline = time.monotonic() + START_SECONDS
        while self._master() in [process.pid for process in self._processes()]:
            if self.is_running():
                return True
            if time.monotonic() > deadline:
                raise HobitError(f"PostgreSQL is running but does not answer. Its log is {self.log}.")
            time.sleep(0.2)
        return False

    def _clear_remains(self) -> None:
        """A killed server's busy children keep its memory, and no new one starts beside them."""
        for orphan in self._processes():
            with suppress(psutil.NoSuchProcess):
                orphan.kill()
        deadline = time.monotonic() + START_SECONDS
        while self._processes() and time.monotonic() < deadline:
            time.sleep(0.05)
        (self.sockets / ".s.PGSQL.5432.lock").unlink(missing_ok=True)
        # PostgreSQL would take a zombie, or whatever has the number since a reboot, for a running server.
        if (master := self._master()) and psutil.pid_exists(master) and not self._processes():
            (self.data / "postmaster.pid").unlink(missing_ok=True)

    def _master(self) -> int | None:
        try:
            return abs(int((self.data / "postmaster.pid").read_text().split()[0]))
        except (OSError, IndexError, ValueError):
            return None

    def _processes(self) -> list[psutil.Process]:
        """Every process of a server works in its data folder."""
        found = []
        for number in psutil.pids():
            with suppress(psutil.Error):
                process = psutil.Process(number)
                if process.name() == "postgres" and Path(process.cwd()) == self.data.resolve():
                    found.append(process)
        return found

    def _create(self) -> None:
        # Built aside and renamed, so that an interrupted first start leaves nothing half made.
        draft = self.data.with_name("new")
        shutil.rmtree(draft, ignore_errors=True)
        self._run(
            *("initdb", "-D", draft, "--username", EMBEDDED_NAME, "--auth", "trust"),
            *("--encoding", "UTF8", "--no-locale", "--data-checksums"),
        )
        self._run("postgres", "--single", "-D", draft, "postgres", sql=f"CREATE DATABASE {EMBEDDED_NAME}\n")
        draft.rename(self.data)

    def _run(self, program: str, *arguments: str | Path, check: bool = True, sql: str = "") -> int:
        account = service_account()
        result = subprocess.run(
            [POSTGRESQL.folder() / program, *arguments],
            input=sql,
            capture_output=True,
            text=True,
            cwd="/",
            env={name: value for name, value in os.environ.items() if not name.startswith("PG")},
            user=account.pw_uid if account else None,
            group=account.pw_gid if account else None,
            extra_groups=[] if account else None,
            # Ctrl-C must reach the database last, through stop().
            start_new_session=True,
        )
        if check and result.returncode:
            raise HobitError(f"PostgreSQL could not start: {result.stderr.strip()}\nIts log is {self.log}.")
        return result.returncode


def service_account() -> pwd.struct_passwd | None:
    """PostgreSQL refuses to run as root, so root gets it an account of its own."""
    if os.geteuid() != 0:
        return None
    try:
        return pwd.getpwnam(SYSTEM_ACCOUNT)
    except KeyError:
        subprocess.run(["useradd", "--system", "--no-create-home", SYSTEM_ACCOUNT], check=False)
        return pwd.getpwnam(SYSTEM_ACCOUNT)


def _let_others_reach(folder: Path) -> None:
    """Allow passing through each folder on the way, but not listing it."""
    for each in (folder, *folder.parents):
        mode = stat.S_IMODE(each.stat().st_mode)
        if not mode & stat.S_IXOTH:
            each.chmod(mode | stat.S_IXOTH)
