"""When the current request reached this machine, which can be long before a thread was free for it."""

import socket
import struct
import sys
import time
from contextlib import suppress
from contextvars import ContextVar

# On the monotonic clock. None under a web server other than `hobit serve`.
arrived_at: ContextVar[float | None] = ContextVar("arrived_at", default=None)

# Linux's `struct tcp_info`, as far as `tcpi_last_data_recv`: the milliseconds since data last came in.
TCP_INFO = struct.Struct("52xI")


def arrival_on(client: socket.socket) -> float:
    """Return when the request on this socket arrived, on the monotonic clock.

    The kernel is asked, because it goes on receiving while this process is frozen.
    """
    milliseconds = 0
    if sys.platform == "linux":
        with suppress(OSError, struct.error):
            tcp_info = client.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, TCP_INFO.size)
            (milliseconds,) = TCP_INFO.unpack(tcp_info)
    return time.monotonic() - milliseconds / 1000
