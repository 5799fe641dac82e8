"""The real `hobit demo`, driven by the system's Chromium. Nothing here is ever skipped."""

import os
import re
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
from playwright.sync_api import expect

from tests.browser.in_process import page_for  # noqa: F401
from tests.helpers import HOBIT, eventually
from tests.smtp import smtp_server

# Half the usual, for speed, and enough for one past interim.
SUBJECTS = 60
TABLET = {"width": 820, "height": 1180}

expect.set_options(timeout=20_000)


class Installation:
    def __init__(self, folder, inbox, smtp_port):
        self.home = folder / "data"
        self.log = folder / "output"
        self.inbox = inbox
        self.cookies = {}
        self.process = None
        self.environment = os.environ | {
            "HOBIT_HOME": str(self.home),
            "SMTP_URL": f"smtp://127.0.0.1:{smtp_port}",
        }

    def start(self, *command):
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [HOBIT, *(command or ("demo", "--subjects", str(SUBJECTS))), "--port", "0"],
                env=self.environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        eventually(lambda: "is running" in self.output or self.process.poll() is not None, 400)
        assert self.process.poll() is None, self.output
        self.address = re.search(r"http://\S+", self.output)[0]

    def interrupt(self):
        """As Ctrl-C does: the whole foreground group."""
        os.killpg(self.process.pid, signal.SIGINT)
        return self.process.wait(60)

    @property
    def output(self):
        return self.log.read_text()

    @property
    def logins(self):
        return dict(re.findall(r"^  \S.*?  +(\S+) +(\w{4}-\w{4}-\w{4})$", self.output, re.MULTILINE))

    def processes(self):
        """Everything that the demo started works inside its data folder.

        Read each one's `info`: some, such as `pg_isready`, are gone a moment later.
        """
        return [
            process
            for process in psutil.process_iter(["cwd", "name", "ppid", "cmdline"])
            if (process.info["cwd"] or "").startswith(str(self.home))
        ]


@contextmanager
def installation():
    with tempfile.TemporaryDirectory(prefix="hobit-browser-") as folder, smtp_server() as mail:
        mail.start()
        running = Installation(Path(folder).resolve(), mail.handler, mail.port)
        try:
            yield running
        finally:
            if running.process and running.process.poll() is None:
                running.interrupt()


@pytest.fixture(scope="session")
def demo():
    with installation() as running:
        running.start()
        yield running


@pytest.fixture
def unused_installation():
    with installation() as empty:
        yield empty


@pytest.fixture
def tablet(chromium):
    """In a zone that is no site's. A script error or a blocked resource fails the test."""
    contexts = []
    errors = []

    def page_at(address, **options):
        contexts.append(
            chromium.new_context(base_url=address, viewport=TABLET, timezone_id="Asia/Tokyo", **options)
        )
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: "Content Security" in message.text and errors.append(message.text))
        page.on("dialog", lambda dialog: dialog.accept())
        return page

    yield page_at
    for context in contexts:
        context.close()
    assert errors == []


@pytest.fixture
def sign_in(demo, tablet):
    def page_of(username, **options):
        page = tablet(demo.address, **options)
        # Checking a password is slow by design, so each account signs in once.
        page.context.add_cookies(demo.cookies.get(username, []))
        page.goto("/")
        if username not in demo.cookies:
            page.get_by_label("Username").fill(username)
            page.get_by_label("Password").fill(demo.logins[username])
            page.get_by_role("button", name="Sign in").click()
        expect(page.get_by_role("heading", name="Home")).to_be_visible()
        demo.cookies[username] = page.context.cookies()
        page.password = demo.logins[username]
        return page

    yield page_of
    # Shown if the test failed. The folder is gone by the end of the run.
    for log in sorted(demo.home.glob("logs/*.log")):
        print(log.name, log.read_text()[-2000:], sep="\n")


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.xdist_group("browser"))
