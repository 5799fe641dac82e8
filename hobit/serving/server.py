"""Runs the web server, the workers and the scheduler until stopped, and restarts any that dies or hangs."""

import errno
import fcntl
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException

import psutil
from django.conf import settings

from hobit.celery import broker_answers
from hobit.config.environment import without_owner
from hobit.embedded import services
from hobit.errors import HobitError
from hobit.serving.children import PARTS, Child, child_for
from hobit.serving.watchdog import Watchdog, is_any_descendant_stopped

LOOPBACK = "127.0.0.1"
# A server that listens on every address is reached here by the loopback address of the same family.
LOOPBACK_FOR_WILDCARD = {"0.0.0.0": LOOPBACK, "::": "::1"}
START_SECONDS = 60
STOP_SECONDS = 5
WATCH_SECONDS = 2


@contextmanager
def claim(port: int, *, host: str = LOOPBACK, only: str | None = None) -> Iterator[socket.socket | None]:
    """Take the port and the data folder before any slow work, so that a clash is reported at once.

    Single parts share the folder with each other. Those that serve no pages take no port.
    """
    services.prepare_home(settings.HOBIT_HOME)
    with (settings.HOBIT_HOME / "locks" / "server").open("w+") as lock:
        lock_kind = fcntl.LOCK_SH if only else fcntl.LOCK_EX
        if not services.try_lock(lock.fileno(), lock_kind):
            raise HobitError(f"hobit is already serving {settings.HOBIT_HOME}. Stop it first.")
        if only not in (None, "web"):
            yield None
            return
        with _listen(host, port) as listener:
            yield listener


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        option = "--host" if error.errno == errno.EADDRNOTAVAIL else "--port"
        raise HobitError(
            f"Cannot listen on port {port} of {host}: {reason}. Choose another with {option}."
        ) from None


def address(listener: socket.socket) -> str:
    """Return the URL at which this machine reaches the listener."""
    host, port = _reached_at(listener)
    is_ipv6 = ":" in host
    if is_ipv6:
        return f"http://[{host}]:{port}"
    return f"http://{host}:{port}"


def serve(
    listener: socket.socket | None,
    *,
    only: str | None = None,
    when_ready: Callable[[], None],
    report: Callable[[str], None],
) -> None:
    """Run every part, or `only` one, until Ctrl-C. On return, every child process is gone.

    A single part logs to standard error. Otherwise each part logs to a file of its own.
    """
    parts = [only] if only else PARTS
    children = [child_for(part, listener) for part in parts]
    environment = _environment(listener)
    try:
        for child in children:
            child.log = None if only else settings.HOBIT_HOME / "logs" / f"{child.name}.log"
            child.start(environment)
        if listener:
            _wait_until_answering(children[0], listener)
        when_ready()
        with _keeping_services_running(report):
            _watch(children, environment, report)
    except KeyboardInterrupt:
        pass
    finally:
        _stop(children)


def _watch(children: list[Child], environment: dict[str, str], report: Callable[[str], None]) -> None:
    """Restart any child that dies or hangs. This never returns."""
    watchdogs = {child.name: Watchdog(child) for child in children}
    needs_broker = any(child.pulses for child in children)
    while True:
        time.sleep(WATCH_SECONDS)
        has_broker = needs_broker and broker_answers()
        any_stopped = is_any_descendant_stopped()
        for child in children:
            with _reporting_failure(report):
                watchdogs[child.name].look(WATCH_SECONDS, has_broker=has_broker, any_stopped=any_stopped)
                if not child.is_alive():
                    report(f"The {child.name} process stopped and is being restarted.{child.see_log}")
                    child.start(environment)
                    watchdogs[child.name] = Watchdog(child)


@contextmanager
def _keeping_services_running(report: Callable[[str], None]) -> Iterator[None]:
    """Restart the embedded services as needed, and trim their logs.

    This has a thread of its own, because checking a frozen service takes a minute.
    """
    stopping = threading.Event()

    def keep() -> None:
        while not stopping.wait(WATCH_SECONDS):
            with _reporting_failure(report):
                services.trim_logs(settings.HOBIT_HOME)
                services.start_missing(settings.HOBIT_HOME)

    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        stopping.set()
        keeper.join(WATCH_SECONDS)


@contextmanager
def _reporting_failure(report: Callable[[str], None]) -> Iterator[None]:
    """Report a failure and go on: a full disk must not end the one process that can restart the others."""
    try:
        yield
    except (HobitError, OSError, psutil.Error) as error:
        with suppress(OSError):
            report(str(error))


def _reached_at(listener: socket.socket) -> tuple[str, int]:
    host, port, *_ = listener.getsockname()
    return LOOPBACK_FOR_WILDCARD.get(host, host), port


def _wait_until_answering(web: Child, listener: socket.socket) -> None:
    deadline = time.monotonic() + START_SECONDS
    while web.is_alive() and time.monotonic() < deadline:
        host, port = _reached_at(listener)
        connection = HTTPConnection(host, port, timeout=2)
        with closing(connection), suppress(OSError, HTTPException):
            connection.request("GET", "/", headers={"Host": "localhost"})
            if connection.getresponse().status < 500:
                return
        time.sleep(0.2)
    raise HobitError(f"The web server did not start.{web.see_log}")


def _stop(children: list[Child]) -> None:
    """Ask every child to stop, and kill what is left after a few seconds."""
    for child in children:
        if child.process is not None:
            child.process.send_signal(child.stop_signal)
    deadline = time.monotonic() + STOP_SECONDS
    while any(child.is_alive() for child in children) and time.monotonic() < deadline:
        time.sleep(0.05)
    for child in children:
        child.kill()


def _environment(listener: socket.socket | None) -> dict[str, str]:
    """Return the children's environment variables, which leave out the database owner's login."""
    own_url = address(listener) if listener else settings.HOBIT_URL
    return without_owner(dict(os.environ)) | {
        "HOBIT_HOME": str(settings.HOBIT_HOME),
        "HOBIT_STUDY": str(settings.HOBIT_STUDY),
        "HOBIT_URL": os.environ.get("HOBIT_URL") or own_url,
    }
