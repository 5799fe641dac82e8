"""A gunicorn worker with a pool of threads, called a lane, for each kind of request.

However many pages are slow or stuck, Randomize and /health/ never queue behind them.
"""

import socket
import struct
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from gunicorn.workers.gthread import ThreadWorker

from hobit.web.arrival import arrival_on, arrived_at
from hobit.web.request_kinds import RequestKind, kind_of
from hobit.web.request_threads import RequestThreads

# A browser opens connections before it needs them.
IDLE_CONNECTION_SECONDS = 7
# As a `struct timeval`. A client that stops in the middle of a request gives its thread back after this long.
STALLED_CLIENT_TIMEOUT = struct.pack("ll", 30, 0)
REQUEST_LINE_BYTES = 512

# Serves one request on one of gunicorn's connections, and says whether to keep it open.
Handle = Callable[[Any], Any]


class Lanes:
    """Takes the place of gunicorn's single thread pool, and hands each request to the lane for its path."""

    def __init__(self, threads: int, connections: int) -> None:
        self._lanes = {kind: RequestThreads(threads) for kind in RequestKind}
        # Connections that have sent nothing yet wait here, because their lane is not known.
        self._reception = ThreadPoolExecutor(connections, "reception")

    def submit(self, handle: Handle, connection: Any) -> Future[Any]:
        """Queue a connection to be served. This runs on gunicorn's main loop, and so must not wait."""
        if connection.initialized:
            return self._dispatch(handle, connection)
        with suppress(OSError):
            connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, STALLED_CLIENT_TIMEOUT)
        if _peek(connection.sock):
            return self._dispatch(handle, connection)
        return self._reception.submit(self._await_request, handle, connection)

    def shutdown(self, wait: bool = True) -> None:
        for pool in (self._reception, *self._lanes.values()):
            pool.shutdown(wait)

    def _await_request(self, handle: Handle, connection: Any) -> Any:
        if not connection.wait_for_data(IDLE_CONNECTION_SECONDS):
            # Otherwise gunicorn's main loop would wait for this silent client to close its side.
            with suppress(OSError):
                connection.sock.shutdown(socket.SHUT_RDWR)
            return False
        return self._dispatch(handle, connection).result()

    def _dispatch(self, handle: Handle, connection: Any) -> Future[Any]:
        arrival = arrival_on(connection.sock)

        def serve() -> Any:
            arrived_at.set(arrival)
            return handle(connection)

        path = _path_in(_peek(connection.sock))
        return self._lanes[kind_of(path)].submit(serve)


class LanedWorker(ThreadWorker):  # type: ignore[misc]
    def get_thread_pool(self) -> Lanes:
        return Lanes(self.cfg.threads, self.cfg.worker_connections)


def _peek(client: socket.socket) -> bytes:
    """Return the start of the request, or nothing if none has come. It stays in place for gunicorn."""
    try:
        return client.recv(REQUEST_LINE_BYTES, socket.MSG_PEEK | socket.MSG_DONTWAIT)
    except OSError:
        return b""


def _path_in(request: bytes) -> str:
    """Return the path from a request line such as `GET /path?query HTTP/1.1`."""
    words = request.decode("latin-1").split(" ", 2)
    if len(words) < 2:
        return ""
    path, _, _query = words[1].partition("?")
    return path
