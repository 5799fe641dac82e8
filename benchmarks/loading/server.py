"""Starts gunicorn as `hobit serve` configures it, and sends it timed requests as a browser would."""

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
        """Return each web process's memory. The default measure is the most that it has had resident."""
        worker_pids = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        megabytes = []
        for pid in worker_pids:
            status = Path(f"/proc/{pid}/status").read_text()
            [kilobytes] = re.findall(rf"{measure}:\s+(\d+)", status)
            megabytes.append(round(int(kilobytes) * 1024 / 1e6))
        return megabytes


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
    """A request got no answer, or not the expected one."""


@dataclass(frozen=True)
class Reply:
    status: int
    headers: HTTPMessage
    body: bytes
    milliseconds: float


@dataclass
class Log:
    """The milliseconds that requests took, by kind of request, and the errors that were met."""

    times: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    errors: list[str] = field(default_factory=list)


class Browser:
    """One connection to the server, signed in as the user if one is given."""

    def __init__(self, server: Server, user: User | None = None) -> None:
        self._connection = HTTPConnection(LOOPBACK, server.port, timeout=PATIENCE_SECONDS)
        self._used_at = 0.0
        self._headers: dict[str, str] = {}
        if user:
            client = Client()
            token = get_random_string(32)
            client.force_login(user)
            # As a real sign-in leaves it, so that the idle time-out has its work to do.
            stored = client.session
            stored.update(dict.fromkeys(("began", "seen"), time.time()))
            stored.save()
            session = client.cookies[settings.SESSION_COOKIE_NAME]
            cookies = f"{session.key}={session.value}; {settings.CSRF_COOKIE_NAME}={token}"
            self._headers = {"Cookie": cookies, "X-CSRFToken": token}

    def ask(self, address: str, sent: Mapping[str, Any] | None = None, **headers: str) -> Reply:
        """Send a GET, or a POST if `sent` has data. Time it to the last byte received, and never retry."""
        body = None
        headers = headers | self._headers
        if sent and ":pasted" in sent and sent[":do"] != "check":
            # A form that takes files. Its script sends checks the plain way.
            body = encode_multipart(BOUNDARY, sent)
            headers["Content-Type"] = MULTIPART_CONTENT
        elif sent:
            body = urlencode(sent, doseq=True).encode()
            headers["Content-Type"] = FORM_CONTENT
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
        milliseconds = (time.perf_counter() - began) * 1000
        return Reply(response.status, response.headers, content, milliseconds)

    def expect(
        self, status: int, log: Log, kind: str, address: str, sent: Mapping[str, Any] | None = None
    ) -> Reply:
        """Send a request and log its time under `kind`. Raise Failed unless it has this status."""
        reply = self.ask(address, sent)
        if reply.status != status:
            raise Failed(f"{kind} {address}: status {reply.status}")
        log.times[kind].append(reply.milliseconds)
        return reply
