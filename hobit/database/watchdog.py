"""Hangs up on a database that does not answer in time. The call that was waiting then fails at once."""

import os
import socket
import threading
import time
from contextlib import suppress

CHECK_EVERY_SECONDS = 0.05


class Watchdog:
    """A thread that shuts down each watched socket whose time is up."""

    def __init__(self) -> None:
        self._reset()
        # A forked process inherits no thread.
        os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._expiries: dict[socket.socket, float] = {}
        self._is_running = False

    def watch(self, db_socket: socket.socket, expiry: float) -> None:
        """Shut the socket down at `expiry`, on the monotonic clock, unless it is released before then."""
        if expiry <= time.monotonic():
            _hang_up(db_socket)
            return
        with self._lock:
            self._expiries[db_socket] = expiry
            if not self._is_running:
                threading.Thread(target=self._run, name="database watchdog", daemon=True).start()
                self._is_running = True

    def release(self, db_socket: socket.socket) -> None:
        with self._lock:
            self._expiries.pop(db_socket, None)

    def _run(self) -> None:
        """Check the sockets until none is watched. Ending then keeps an idle process from waking."""
        while True:
            time.sleep(CHECK_EVERY_SECONDS)
            with self._lock:
                if not self._expiries:
                    self._is_running = False
                    return
                for db_socket, expiry in self._expiries.items():
                    if expiry <= time.monotonic():
                        _hang_up(db_socket)


def _hang_up(db_socket: socket.socket) -> None:
    with suppress(OSError):
        db_socket.shutdown(socket.SHUT_RDWR)


WATCHDOG = Watchdog()
