"""Faults in the test run's own PostgreSQL and Redis, and a real web server in front of them."""

import os
import re
import subprocess
from contextlib import closing, contextmanager, suppress

import psutil
import psycopg2
import pytest
import requests
from django.conf import settings as django_settings
from django.db import connection

from hobit.database import limits
from hobit.web.deadlines import database_in_doubt
from tests.helpers import HOBIT, eventually


def processes_named(name):
    """This run's servers all work inside its data folder."""
    return [
        process
        for process in psutil.process_iter(["cwd", "name"])
        if process.info["name"] == name
        and f"{process.info['cwd']}/".startswith(f"{django_settings.HOBIT_HOME}/")
    ]


def freeze(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.suspend()


def thaw(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.resume()


@contextmanager
def frozen(processes):
    assert processes
    freeze(processes)
    try:
        yield
    finally:
        thaw(processes)


def other_connection():
    where = connection.settings_dict
    return closing(psycopg2.connect(host=where["HOST"], user=where["USER"], dbname=where["NAME"]))


@contextmanager
def idle_connection_holding(statement="SELECT FROM trial_trial FOR UPDATE"):
    """As a forgotten psql session would. Gives its process number."""
    with other_connection() as other:
        other.cursor().execute(statement)
        yield other.get_backend_pid()


@pytest.fixture(autouse=True)
def no_doubt_is_left():
    yield
    database_in_doubt.clear()


@pytest.fixture
def own_limits(committing):
    """Lets a test change the limits. They are put back before its database is dropped, which can be slow."""
    before = limits.in_force
    connection.close()
    yield
    limits.in_force = before


@pytest.fixture
def impatient(own_limits, settings):
    """The web server's limits, shortened."""
    settings.HOBIT_RANDOMIZE_SECONDS = 15
    limits.in_force = limits.Limits(statement=5, lock=0.2, idle_transaction=30, silence=4)
    connection.close()


class Web:
    def __init__(self, process, address, browse):
        self.process = process
        self.address = address.rstrip("/")
        self._browse = browse

    def session_of(self, name):
        return self._browse(name).cookies["sessionid"].value

    def request(self, method, path, **options):
        with requests.Session() as session:
            session.trust_env = False
            return session.request(method, self.address + path, timeout=60, **options)

    def processes(self):
        return psutil.Process(self.process.pid).children(recursive=True)


@pytest.fixture
def web(committing, browse, settings, tmp_path):
    """`hobit serve --only web`, with the real limits."""
    settings.SECRET_KEY = settings.SECRET_KEY_FILE.read_text()
    output = tmp_path / "output"
    with output.open("w") as file:
        process = subprocess.Popen(
            [HOBIT, "serve", "--only", "web", "--port", "0"],
            env=committing | {"HOBIT_STUDY": os.fspath(settings.HOBIT_STUDY)},
            stdout=file,
            stderr=file,
        )
    try:
        address = eventually(lambda: re.search(r"http://\S+", output.read_text()), 90)[0]
        yield Web(process, address, browse)
    finally:
        process.terminate()
        process.wait(60)
