"""Django's PostgreSQL backend, with a time limit on every wait.

psycopg2's wait callback could do the same, but it rules out COPY and trying several hosts in turn.
"""

import os
import socket
import threading
import time
from concurrent.futures import Future, wait
from functools import cached_property
from typing import Any

from django.db.backends.postgresql import base
from django.db.backends.utils import CursorWrapper
from django.db.utils import DatabaseErrorWrapper

from hobit.database import limits
from hobit.database.deadline import DeadlinePassed, current_deadline
from hobit.database.watchdog import WATCHDOG

# The system then notices within a minute that the database's machine has vanished.
KEEPALIVES = {"keepalives_idle": 30, "keepalives_interval": 10, "keepalives_count": 3}


class WatchedCall(DatabaseErrorWrapper):
    """Watches one call. Django enters this around each statement, fetch, commit and rollback."""

    wrapper: "DatabaseWrapper"

    def __enter__(self) -> None:
        self.wrapper.begin_waiting()

    def __exit__(self, *failure: Any) -> None:
        self.wrapper.end_waiting()
        super().__exit__(*failure)


class WatchedCursor(CursorWrapper):
    def copy_expert(self, *arguments: Any) -> None:
        """Watch COPY too, which Django would hand straight to psycopg2."""
        with self.db.wrap_database_errors:
            self.cursor.copy_expert(*arguments)


class DatabaseWrapper(base.DatabaseWrapper):
    # A second handle on the connection's socket. libpq may close its own, and the number be reused.
    _socket: socket.socket | None = None

    @cached_property
    def wrap_database_errors(self) -> WatchedCall:
        return WatchedCall(self)

    def make_cursor(self, cursor: Any) -> WatchedCursor:
        return WatchedCursor(cursor, self)

    def begin_waiting(self) -> None:
        """Have the watchdog hang up if the call that is about to start takes too long."""
        expiry = _expiry()
        if expiry is None or self.connection is None or self.connection.closed:
            return
        if self._socket is None:
            self._socket = socket.socket(fileno=os.dup(self.connection.fileno()))
        WATCHDOG.watch(self._socket, expiry)

    def end_waiting(self) -> None:
        if self._socket is not None:
            WATCHDOG.release(self._socket)

    def get_new_connection(self, conn_params: dict[str, Any]) -> Any:
        self._close_socket()
        parameters = KEEPALIVES | conn_params
        expiry = _expiry()
        if expiry is None:
            return super().get_new_connection(parameters)
        if expiry <= time.monotonic():
            raise DeadlinePassed("There is no time left to connect to the database.")
        return self._connect_before(expiry, parameters)

    def _connect_before(self, expiry: float, parameters: dict[str, Any]) -> Any:
        """Connect on a thread of its own, and give up on it at `expiry`.

        libpq's own timeout is not enough: it is for each host, and leaves out looking up the host's name.
        """
        connect = super().get_new_connection
        attempt: Future[Any] = Future()

        def run() -> None:
            try:
                attempt.set_result(connect(parameters))
            except Exception as error:
                attempt.set_exception(error)

        threading.Thread(target=run, name="database connector", daemon=True).start()
        finished, _ = wait([attempt], timeout=expiry - time.monotonic())
        if not finished:
            # A connection that comes later is closed when its last reference goes.
            raise DeadlinePassed("The database did not accept a connection in time.")
        return attempt.result()

    def init_connection_state(self) -> None:
        with self.wrap_database_errors:
            super().init_connection_state()
            with self.connection.cursor() as cursor:
                cursor.execute(limits.in_force.as_sql())

    def is_usable(self) -> bool:
        with self.wrap_database_errors:
            return super().is_usable()

    def close_if_health_check_failed(self) -> None:
        """Fail at once if the health check used up the time limit, rather than wait again to reconnect."""
        if self.connection is None or self.health_check_done:
            return
        expiry = _expiry()
        super().close_if_health_check_failed()
        if self.connection is None and expiry is not None and expiry <= time.monotonic():
            raise DeadlinePassed("The database did not answer in time.")

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._close_socket()

    def _close_socket(self) -> None:
        if self._socket is not None:
            WATCHDOG.release(self._socket)
            self._socket.close()
            self._socket = None


def _expiry() -> float | None:
    """Return the monotonic instant by which a call that begins now must end, or None if it has no limit."""
    instants = []
    if limits.in_force.silence is not None:
        instants.append(time.monotonic() + limits.in_force.silence)
    deadline = current_deadline()
    if deadline:
        instants.append(deadline.at)
    return min(instants, default=None)
