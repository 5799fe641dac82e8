"""`hobit serve --only`, as real processes."""

import re
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import psutil
import pytest
import requests
from django.conf import settings
from django.core.management import call_command

from hobit.celery import app
from hobit.errors import HobitError
from hobit.serving import server
from operations.health import pulses
from tests.helpers import HOBIT, eventually

MARKER = "-".join(["very", "private"])


@contextmanager
def part(name, environment, output):
    with output.open("w") as file:
        process = subprocess.Popen(
            [HOBIT, "serve", "--only", name, "--port", "0"], env=environment, stdout=file, stderr=file
        )
    try:
        yield process
    finally:
        process.terminate()
        process.wait(30)


def test_parts_share_a_folder_log_no_data_to_standard_error_and_stop_on_sigterm(committing, tmp_path):
    app.control.purge()
    for file in pulses.folder().glob("*"):
        file.unlink()
    web_log = tmp_path / "web"
    worker_log = tmp_path / "worker"
    with ExitStack() as stack:
        web = stack.enter_context(part("web", committing, web_log))
        worker = stack.enter_context(part("worker", committing, worker_log))
        port = eventually(lambda: re.search(r"running at http://127.0.0.1:(\d+)", web_log.read_text()), 90)[1]

        app.send_task("adaptive.tasks.simulate_block", [MARKER, 1])
        eventually(lambda: "\nValueError" in worker_log.read_text(), 90)
        assert "[adaptive.tasks.simulate_block] The task failed" in worker_log.read_text()

        with socket.create_connection(("127.0.0.1", int(port))) as connection:
            connection.sendall(f"GET /{MARKER}/ {MARKER}\r\n\r\n".encode())
            assert b" 400 " in connection.recv(100)
        assert "gunicorn.error" in web_log.read_text()

        found = requests.get(f"http://127.0.0.1:{port}/health/", timeout=20).json()["checks"]
        assert (found["worker"], found["beat"]) == ("ok", "failing")
        family = [child for parent in (web, worker) for child in psutil.Process(parent.pid).children(True)]
        web.terminate()
    assert (web.returncode, worker.returncode) == (0, 0)
    assert psutil.wait_procs(family, timeout=10)[1] == []
    assert MARKER not in web_log.read_text() + worker_log.read_text()
    assert not (settings.HOBIT_HOME / "logs" / "web.log").exists()


def test_a_worker_that_is_stopped_inside_a_callback_from_c_does_not_run_on():
    script = (
        "import ctypes, sys, celery.signals, hobit.celery\n"
        "celery.signals.setup_logging.send(None)\n"
        "ctypes.CFUNCTYPE(None)(sys.exit)()\n"
        "print('It ran on')"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (1, "", "")


def test_the_whole_does_not_start_beside_a_part_nor_a_part_beside_the_whole():
    for first, second in (("beat", None), (None, "beat")):
        with (
            server.claim(0, only=first),
            pytest.raises(HobitError, match="already serving"),
            server.claim(0, only=second),
        ):
            pass


def test_listening_beyond_loopback_needs_an_https_address(monkeypatch):
    monkeypatch.delattr(server, "claim")  # Even without the check, nothing would listen.
    with pytest.raises(HobitError, match="needs a TLS proxy"):
        call_command("serve", "--host", "0.0.0.0")
