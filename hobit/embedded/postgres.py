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
        """Where ALTER SYSTEM writes."""
        return self.data / "postgresql.auto.conf"

    def is_running(self) -> bool:
        # Under any other name, each look would be logged as a refused connection.
        where = ("--host", self.sockets, "--port", "5432", "--username", EMBEDDED_NAME)
        return self._run("pg_isready", *where, check=False) == 0

    def start(self) -> None:
        if self._comes_back_by_itself():
            return
        self._prepare()
        self._launch()

    def stop(self) -> None:
        self._run("pg_ctl", "stop", "--wait", "--mode", "fast", "-D", self.data, check=False)

    def connect(self, database: str) -> Any:
        """As the superuser, apart from Django, and with each statement committed at once."""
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
        where = (f"--host={self.sockets}", "--port=5432", f"--username={EMBEDDED_NAME}")
        return subprocess.Popen(
            [POSTGRESQL.folder() / program, *where, *arguments],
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
        # These are the original's, and may make commits wait for its archive.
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
        may_go_on = until is None or ENDED_BEFORE_TARGET in self.log.read_text(errors="replace")
        if may_go_on and self._finishes_recovery(*replay):
            return False
        complaints = re.findall(r"(?:FATAL|PANIC): +(.*)", self.log.read_text(errors="replace"))
        causes = [complaint for complaint in complaints if not complaint.startswith("the database system")]
        raise HobitError(f"PostgreSQL could not replay the archive: {(causes or ['it stopped'])[-1]}.")

    def _finishes_recovery(self, *settings: str) -> bool:
        with suppress(HobitError):
            self._launch(*settings)
        while self._processes():
            with suppress(psycopg2.OperationalError), closing(self.connect("postgres")):
                return True
            time.sleep(0.1)
        return False

    def _prepare(self) -> None:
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
        options = " -c ".join(
            [f"-h '' -p 5432 -k {self.sockets}", *DISCREET_LOG, FORGOTTEN_SESSIONS, *settings]
        )
        self._run("pg_ctl", "start", "--wait", "-D", self.data, "--log", self.log, "-o", options)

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

    def clear_remains(self) -> None:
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
    """On a connection from `Postgres.connect`."""
    with connection.cursor() as cursor:
        cursor.execute(statement)
        return [] if cursor.description is None else list(cursor.fetchall())


def _without_client_settings() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith("PG")}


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
