"""The embedded PostgreSQL. It listens on a private socket and on no network address."""

import os
import pwd
import re
import shutil
import stat
import subprocess
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import psutil
import psycopg2

from hobit.config.environment import EMBEDDED_NAME
from hobit.embedded.binaries import POSTGRESQL
from hobit.errors import HobitError

SYSTEM_ACCOUNT = "pgserver"
# A statement, an error's text and its DETAIL can each quote a value. hobit's own log has the error's code.
DISCREET_LOG = ("log_min_messages=log", "log_min_error_statement=panic", "log_error_verbosity=terse")
# hobit's own connections set their limits. This ends a psql session that was left holding a lock.
FORGOTTEN_SESSIONS = "idle_in_transaction_session_timeout=10min"
START_SECONDS = 60
ENDED_BEFORE_TARGET = "recovery ended before configured recovery target was reached"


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

    @property
    def altered_settings(self) -> Path:
        """The file that ALTER SYSTEM writes to."""
        return self.data / "postgresql.auto.conf"

    def is_running(self) -> bool:
        # Under any other name, each check would be logged as a refused connection.
        connection_options = ("--host", self.sockets, "--port", "5432", "--username", EMBEDDED_NAME)
        # Not through `_run`: to change account, Python would copy this whole process for every check.
        probe = subprocess.run(
            [POSTGRESQL.folder() / "pg_isready", *connection_options],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            cwd="/",
            env=_without_client_settings(),
            start_new_session=True,
        )
        return probe.returncode == 0

    def start(self) -> None:
        if self._comes_back_by_itself():
            return
        self._prepare()
        self._launch()

    def stop(self) -> None:
        self._run("pg_ctl", "stop", "--wait", "--mode", "fast", "-D", self.data, check=False)

    def connect(self, database: str) -> Any:
        """Open a superuser's connection outside Django, on which each statement is committed at once."""
        connection = psycopg2.connect(
            host=str(self.sockets),
            port=5432,
            user=EMBEDDED_NAME,
            dbname=database,
            application_name="hobit archiver",
            connect_timeout=5,
            options="-c statement_timeout=5s",
        )
        connection.autocommit = True
        return connection

    def start_client(
        self, program: str, *arguments: str, name: str, stdout: int = subprocess.DEVNULL
    ) -> subprocess.Popen[bytes]:
        """Start one of PostgreSQL's programs against this server. `name` is what the server knows it by."""
        connection_options = (f"--host={self.sockets}", "--port=5432", f"--username={EMBEDDED_NAME}")
        return subprocess.Popen(
            [POSTGRESQL.folder() / program, *connection_options, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=subprocess.PIPE,
            env=_without_client_settings() | {"PGAPPNAME": name},
            umask=0o077,
        )

    def recover(self, *, until: datetime | None) -> bool:
        """Replay the WAL in an unpacked base backup, and leave the server running.

        Returns whether it stopped at `until`, which it does only if a later commit follows.
        """
        # These settings are the original server's, and may make commits wait for its archive.
        self.altered_settings.write_text("")
        (self.data / "recovery.signal").touch()
        if account := service_account():
            for path in (self.data, *self.data.rglob("*")):
                os.chown(path, account.pw_uid, account.pw_gid)
        self._prepare()
        # When that command fails, PostgreSQL looks in pg_wal, where the segments are.
        replay = ["restore_command=false", "hot_standby=off", "recovery_target_action=promote"]
        if until is not None:
            target = f"recovery_target_time={until.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}+00"
            if self._finishes_recovery(*replay, target):
                return True
        # With no commit after `until`, PostgreSQL gives up. Replaying everything is then right.
        should_replay_all = until is None or ENDED_BEFORE_TARGET in self.log.read_text(errors="replace")
        if should_replay_all and self._finishes_recovery(*replay):
            return False
        raise HobitError(f"PostgreSQL could not replay the archive: {self._last_fatal_error()}.")

    def _last_fatal_error(self) -> str:
        errors = re.findall(r"(?:FATAL|PANIC): +(.*)", self.log.read_text(errors="replace"))
        for error in reversed(errors):
            # "The database system is starting up" and the like only refuse a connection.
            if not error.startswith("the database system"):
                return str(error)
        return "it stopped"

    def _finishes_recovery(self, *settings: str) -> bool:
        """Launch with these settings, and return whether the server comes to accept connections."""
        # pg_ctl gives up on a long recovery, which may still succeed.
        with suppress(HobitError):
            self._launch(*settings)
        while self._processes():
            with suppress(psycopg2.OperationalError), closing(self.connect("postgres")):
                return True
            time.sleep(0.1)
        return False

    def _prepare(self) -> None:
        """Make the folders usable by the server's account, and create the database if there is none."""
        self.data.parent.mkdir(mode=0o700, exist_ok=True)
        if account := service_account():
            for folder in (self.data.parent, self.sockets):
                os.chown(folder, account.pw_uid, account.pw_gid)
            for folder in (self.home, POSTGRESQL.folder()):
                _let_others_reach(folder)
        if not self.data.exists():
            self._create()

    def _launch(self, *settings: str) -> None:
        self.clear_remains()
        address_options = f"-h '' -p 5432 -k {self.sockets}"
        options = " -c ".join([address_options, *DISCREET_LOG, FORGOTTEN_SESSIONS, *settings])
        self._run("pg_ctl", "start", "--wait", "-D", self.data, "--log", self.log, "-o", options)

    def _comes_back_by_itself(self) -> bool:
        """Wait for a server that is alive but refuses connections, as it does after losing a process.

        Returns False if no server is alive.
        """
        deadline = time.monotonic() + START_SECONDS
        while self._postmaster_pid() in [process.pid for process in self._processes()]:
            if self.is_running():
                return True
            if time.monotonic() > deadline:
                raise HobitError(f"PostgreSQL is running but does not answer. Its log is {self.log}.")
            time.sleep(0.2)
        return False

    def clear_remains(self) -> None:
        """Kill and remove what a dead server left behind, since no new server starts beside it."""
        for orphan in self._processes():
            with suppress(psutil.NoSuchProcess):
                orphan.kill()
        deadline = time.monotonic() + START_SECONDS
        while self._processes() and time.monotonic() < deadline:
            time.sleep(0.05)
        (self.sockets / ".s.PGSQL.5432.lock").unlink(missing_ok=True)
        # PostgreSQL would take a zombie, or whatever has the number since a reboot, for a running server.
        pid = self._postmaster_pid()
        if pid and psutil.pid_exists(pid) and not self._processes():
            (self.data / "postmaster.pid").unlink(missing_ok=True)

    def _postmaster_pid(self) -> int | None:
        try:
            words = (self.data / "postmaster.pid").read_text().split()
            # A server in single-user mode writes its PID as a negative number.
            return abs(int(words[0]))
        except (OSError, IndexError, ValueError):
            return None

    def _processes(self) -> list[psutil.Process]:
        """Return this server's processes, which are those that have its data folder as working directory."""
        processes = []
        for pid in psutil.pids():
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                if process.name() == "postgres" and Path(process.cwd()) == self.data.resolve():
                    processes.append(process)
        return processes

    def _create(self) -> None:
        # Built aside and renamed, so that an interrupted first start leaves nothing half made.
        draft = self.data.with_name("new")
        shutil.rmtree(draft, ignore_errors=True)
        login_options = ("--username", EMBEDDED_NAME, "--auth", "trust")
        storage_options = ("--encoding", "UTF8", "--no-locale", "--data-checksums")
        self._run("initdb", "-D", draft, *login_options, *storage_options)
        self._run("postgres", "--single", "-D", draft, "postgres", sql=f"CREATE DATABASE {EMBEDDED_NAME}\n")
        draft.rename(self.data)

    def _run(self, program: str, *arguments: str | Path, check: bool = True, sql: str = "") -> int:
        """Run one of PostgreSQL's programs under the server's account, and return its exit status."""
        account = service_account()
        result = subprocess.run(
            [POSTGRESQL.folder() / program, *arguments],
            input=sql,
            capture_output=True,
            text=True,
            cwd="/",
            env=_without_client_settings(),
            user=account.pw_uid if account else None,
            group=account.pw_gid if account else None,
            extra_groups=[] if account else None,
            # Ctrl-C must reach the database last, through stop().
            start_new_session=True,
        )
        if check and result.returncode:
            raise HobitError(f"PostgreSQL could not start: {result.stderr.strip()}\nIts log is {self.log}.")
        return result.returncode


def run_sql(connection: Any, statement: str) -> list[tuple[Any, ...]]:
    """Run a statement on a connection from `Postgres.connect`, and return its rows, if any."""
    with connection.cursor() as cursor:
        cursor.execute(statement)
        if cursor.description is None:
            return []
        return list(cursor.fetchall())


def _without_client_settings() -> dict[str, str]:
    """Return the environment without PGHOST and the like, which are meant for some other server."""
    return {name: value for name, value in os.environ.items() if not name.startswith("PG")}


def service_account() -> pwd.struct_passwd | None:
    """Return the account that PostgreSQL must run under, or None if this process's own will do.

    PostgreSQL refuses to run as root, so for root an account is created.
    """
    if os.geteuid() != 0:
        return None
    try:
        return pwd.getpwnam(SYSTEM_ACCOUNT)
    except KeyError:
        subprocess.run(["useradd", "--system", "--no-create-home", SYSTEM_ACCOUNT], check=False)
        return pwd.getpwnam(SYSTEM_ACCOUNT)


def _let_others_reach(folder: Path) -> None:
    """Allow passing through each folder on the way, but not listing it."""
    for path in (folder, *folder.parents):
        mode = stat.S_IMODE(path.stat().st_mode)
        if not mode & stat.S_IXOTH:
            path.chmod(mode | stat.S_IXOTH)
