"""The network between the browsers and the web server: a relay on loopback that can cut a connection."""

import select
import socket
from contextlib import suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer
from threading import Event, Lock, Thread
from urllib.parse import urlsplit

# Half of a request arrives; or all of it, and none of the answer; or half of the answer.
CUTS = ("in the request", "before the answer", "in the answer")


class Wire(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, address):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.web = ("127.0.0.1", urlsplit(address).port)
        self.address = f"http://127.0.0.1:{self.server_address[1]}"
        self._lock = Lock()
        self._wanted = None
        self._is_cut = Event()

    def __enter__(self):
        Thread(target=self.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def cut(self, where, seconds):
        """Cuts the next request that gets so far. False if none does in that time."""
        self._is_cut.clear()
        self._wanted = where
        self._is_cut.wait(seconds)
        with self._lock:
            self._wanted = None
            return self._is_cut.is_set()

    def takes_cut(self, where):
        with self._lock:
            if self._wanted != where:
                return False
            self._wanted = None
            self._is_cut.set()
            return True


class _Relay(BaseRequestHandler):
    def handle(self):
        browser = self.request
        with suppress(OSError), socket.create_connection(self.server.web) as web:
            for end in (browser, web):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self._pass_on(browser, web):
                pass

    def _pass_on(self, browser, web):
        """False once the connection is over."""
        [source, *_], _, _ = select.select([browser, web], [], [])
        data = source.recv(2**16)
        if not data:
            return False
        if data.startswith(b"HTTP/") and self.server.takes_cut("before the answer"):
            return False
        target = web if source is browser else browser
        # An answer is cut only in its body, where its length tells the browser that a part is missing.
        is_body = source is web and not data.startswith(b"HTTP/")
        if (source is browser and self.server.takes_cut("in the request")) or (
            is_body and self.server.takes_cut("in the answer")
        ):
            target.sendall(data[: len(data) // 2])
            return False
        target.sendall(data)
        return True
