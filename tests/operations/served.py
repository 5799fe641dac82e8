"""A synthetic trial under the real `hobit serve`, with its embedded services, and the means to find them."""

import os
import re
import subprocess
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil
import psycopg2
import requests

from hobit.config import environment
from tests.helpers import HOBIT, eventually

# A part that none of these fits is called by its program's name.
NAMES = {
    r"^postgres: |^\S*/postgres ": "postgres",
    r"^\S*redis-server ": "redis",
    r"-m gunicorn": "web",
    r"-m celery .* beat ": "beat",
    r"--hostname=([\w-]+)@": r"\1",
    r"^\S*python\S* .*-m (\S+)": r"\1",
}


class Served:
    def __init__(self, folder, study):
        self.home = folder / "disk" / "data"
        self.output = folder / "output"
        self.environment = os.environ | {
            "HOBIT_HOME": str(self.home),
            "HOBIT_STUDY": str(study),
            # On another disk. With it, the archiver is one of the parts.
            "HOBIT_ARCHIVE": str(folder / "archive"),
        }
        self.left_behind = []

    def __enter__(self):
        built = self.run("demo", "--no-serve")
        assert built.returncode == 0, built.stderr
        self.password = (self.home / "demo-password").read_text()
        with self.output.open("w") as output:
            # In a session of its own, so that Ctrl-C leaves it running for the checks.
            self.process = subprocess.Popen(
                [HOBIT, "serve", "--port", "0"],
                env=self.environment,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            self.address = eventually(lambda: re.search(r"http://\S+", self.output.read_text()))[0]
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            self.process.wait(120)
        finally:
            self.process.kill()
            self._end_what_is_left()

    def _end_what_is_left(self):
        with suppress(AssertionError):
            eventually(lambda: not self.processes(), 20)
        for process in self.processes():
            self.left_behind.append(name_of(process))
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def run(self, *arguments):
        return subprocess.run(
            [HOBIT, *arguments], env=self.environment, capture_output=True, text=True, timeout=600
        )

    def query(self, statement):
        sockets = str(environment.socket_folder(self.home))
        connection = psycopg2.connect(host=sockets, user="hobit", dbname="hobit", connect_timeout=3)
        with closing(connection):
            connection.autocommit = True
            cursor = connection.cursor()
            cursor.execute(statement)
            return cursor.fetchall() if cursor.description is not None else None

    def glimpse(self, statement):
        """None while the database is away."""
        with suppress(psycopg2.Error):
            return self.query(statement)

    def health(self):
        """Empty when all is well, and otherwise what is wrong."""
        try:
            answer = requests.get(f"{self.address}health/", timeout=10)
        except requests.RequestException as error:
            return type(error).__name__
        return "" if answer.ok else f"{answer.status_code} {answer.text[:600]}"

    def is_healthy(self):
        return not self.health()

    def logs(self):
        files = [self.output, *self.home.glob("logs/*"), *self.home.glob("postgres/server.log*")]
        return "".join(file.read_text(errors="replace") for file in files)

    def processes(self):
        """Its children, and the daemons and orphans that work in its data folder, which is this run's alone."""
        is_running = self.process.poll() is None
        found = []
        for process in psutil.process_iter(["cwd", "cmdline", "ppid"]):
            is_child = is_running and process.info["ppid"] == self.process.pid
            is_inside = Path(process.info["cwd"] or "/").is_relative_to(self.home)
            # A zombie has no command line.
            if (is_child or is_inside) and process.info["cmdline"]:
                found.append(process)
        return found

    def families(self):
        """Each part that is up, with its processes: the master first."""
        by_number = {process.pid: process for process in self.processes()}
        families = {}
        for process in by_number.values():
            master = process
            while master.info["ppid"] in by_number:
                master = by_number[master.info["ppid"]]
            family = families.setdefault(name_of(master), [])
            family.insert(0 if process is master else len(family), process)
        return families

    def parts(self):
        """Seen three times, which leaves out a passing helper such as pg_isready."""
        lasting = set(self.families())
        for _ in range(2):
            time.sleep(0.7)
            lasting &= set(self.families())
        return sorted(lasting)


def name_of(process):
    command = process.info["cmdline"]
    for pattern, name in NAMES.items():
        if found := re.search(pattern, " ".join(command)):
            return found.expand(name)
    return Path(command[0]).name
