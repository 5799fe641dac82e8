"""gunicorn as `hobit serve` configures it, and a browser's side of the conversation with it."""

import os
import re
import socket
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException, HTTPMessage
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from django.conf import settings
from django.test import Client
from django.test.client import BOUNDARY, MULTIPART_CONTENT, encode_multipart
from django.utils.crypto import get_random_string

from hobit.accounts.models import User

LOOPBACK = "127.0.0.1"
FORM_CONTENT = "application/x-www-form-urlencoded"
PATIENCE_SECONDS = 120
# gunicorn closes a connection after two idle seconds.
REUSE_SECONDS = 1


@dataclass(frozen=True)
class Server:
    port: int
    pid: int

    def megabytes(self, measure: str = "VmHWM") -> list[int]:
        """Of each web process. The default is the most that it has ever had resident."""
        workers = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        states = [Path(f"/proc/{pid}/status").read_text() for pid in workers]
        return [round(int(re.findall(rf"{measure}:\s+(\d+)", state)[0]) * 1024 / 1e6) for state in states]


@contextmanager
def serving() -> Iterator[Server]:
    with socket.create_server((LOOPBACK, 0)) as listener:
        command = [
            sys.executable,
            "-m",
            "gunicorn",
            "loading.wsgi",
            "-c",
            "python:hobit.serving.gunicorn_config",
        ]
        command += ["-b", f"fd://{listener.fileno()}", "--log-level", "warning"]
        paths = [str(Path(__file__).parents[1]), *sys.path]
        with subprocess.Popen(
            command,
            pass_fds=[listener.fileno()],
            start_new_session=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        ) as gunicorn:
            try:
                yield Server(listener.getsockname()[1], gunicorn.pid)
            finally:
                gunicorn.terminate()


class Failed(Exception):
    pass


@dataclass(frozen=True)
class Reply:
    status: int
    headers: HTTPMessage
    body: bytes
    milliseconds: float


@dataclass
class Log:
    """Milliseconds by kind of request."""

    times: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    errors: list[str] = field(default_factory=list)


class Browser:
    def __init__(self, server: Server, user: User | None = None) -> None:
        self._connection = HTTPConnection(LOOPBACK, server.port, timeout=PATIENCE_SECONDS)
        self._used_at = 0.0
        self._headers: dict[str, str] = {}
        if user:
            client, token = Client(), get_random_string(32)
            client.force_login(user)
            # As a real sign-in leaves it, so that the idle time-out has its work to do.
            stored = client.session
            stored.update(dict.fromkeys(("began", "seen"), time.time()))
            stored.save()
            session = client.cookies[settings.SESSION_COOKIE_NAME]
            cookies = f"{session.key}={session.value}; {settings.CSRF_COOKIE_NAME}={token}"
            self._headers = {"Cookie": cookies, "X-CSRFToken": token}

    def ask(self, address: str, sent: Mapping[str, Any] | None = None, **headers: str) -> Reply:
        """Timed from the first byte sent to the last received. Nothing is retried."""
        body, headers = None, headers | self._headers
        if sent and ":pasted" in sent and sent[":do"] != "check":
            # A form that takes files. Its script sends checks the plain way.
            body, headers["Content-Type"] = encode_multipart(BOUNDARY, sent), MULTIPART_CONTENT
        elif sent:
            body, headers["Content-Type"] = urlencode(sent, doseq=True).encode(), FORM_CONTENT
        if time.monotonic() - self._used_at > REUSE_SECONDS:
            self._connection.close()
        began = time.perf_counter()
        try:
            self._connection.request("POST" if body else "GET", address, body, headers)
            response = self._connection.getresponse()
            content = response.read()
        except (OSError, HTTPException) as error:
            self._connection.close()
            raise Failed(f"{address}: {error!r}") from None
        self._used_at = time.monotonic()
        return Reply(response.status, response.headers, content, (time.perf_counter() - began) * 1000)

    def expect(
        self, status: int, log: Log, kind: str, address: str, sent: Mapping[str, Any] | None = None
    ) -> Reply:
        reply = self.ask(address, sent)
        if reply.status != status:
            raise Failed(f"{kind} {address}: status {reply.status}")
        log.times[kind].append(reply.milliseconds)
        return reply
