"""Hangs up on a database that does not answer in time. The call that was waiting then fails at once."""

import os
import socket
import threading
import time
from contextlib import suppress

LOOK_EVERY_SECONDS = 0.05


class Watchdog:
    def __init__(self) -> None:
        self._reset()
        # A forked process inherits no thread.
        os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._expiries: dict[socket.socket, float] = {}
        self._is_running = False

    def watch(self, line: socket.socket, expiry: float) -> None:
        if expiry <= time.monotonic():
            _hang_up(line)
            return
        with self._lock:
            self._expiries[line] = expiry
            if not self._is_running:
                threading.Thread(target=self._run, name="database watchdog", daemon=True).start()
                self._is_running = True

    def release(self, line: socket.socket) -> None:
        with self._lock:
            self._expiries.pop(line, None)

    def _run(self) -> None:
        """Ends when there is nothing to watch, so that an idle process does not keep waking."""
        while True:
            time.sleep(LOOK_EVERY_SECONDS)
            with self._lock:
                if not self._expiries:
                    self._is_running = False
                    return
                for line, expiry in self._expiries.items():
                    if expiry <= time.monotonic():
                        _hang_up(line)


def _hang_up(line: socket.socket) -> None:
    with suppress(OSError):
        line.shutdown(socket.SHUT_RDWR)


WATCHDOG = Watchdog()
