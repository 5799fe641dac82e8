"""A synthetic trial under the real `hobit serve`, with its embedded services, and the means to kill them."""

import os
import re
import subprocess
from contextlib import closing, suppress

import psutil
import psycopg2
import requests

from hobit import environment
from tests.helpers import HOBIT, eventually

MARKS = {
    "web": "-m gunicorn",
    "worker": "--hostname=worker@",
    "beat": " beat ",
    "redis": r"^\S*redis-server ",
    "postgres": r"^postgres: |^\S*/postgres ",
}


class Served:
    def __init__(self, folder, study):
        self.home, self.output = folder / "data", folder / "output"
        self.environment = os.environ | {"HOBIT_HOME": str(self.home), "HOBIT_STUDY": str(study)}

    def __enter__(self):
        built = self.run("demo", "--no-serve")
        assert built.returncode == 0, built.stderr
        self.password = (self.home / "demo-password").read_text()
        with self.output.open("w") as output:
            self.process = subprocess.Popen(
                [HOBIT, "serve", "--port", "0"], env=self.environment, stdout=output, stderr=output
            )
        try:
            self.address = eventually(lambda: re.search(r"http://\S+", self.output.read_text()))[0]
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait(120)

    def run(self, *arguments):
        return subprocess.run(
            [HOBIT, *arguments], env=self.environment, capture_output=True, text=True, timeout=300
        )

    def query(self, statement):
        sockets = environment.socket_folder(self.home)
        with closing(psycopg2.connect(host=str(sockets), user="hobit", dbname="hobit")) as connection:
            connection.autocommit = True
            cursor = connection.cursor()
            cursor.execute(statement)
            return cursor.fetchall() if cursor.description is not None else None

    def glimpse(self, statement):
        """None while the database is away."""
        with suppress(psycopg2.Error):
            return self.query(statement)

    def is_healthy(self):
        with suppress(requests.RequestException):
            return requests.get(f"{self.address}health/", timeout=10).ok

    def logs(self):
        files = [self.output, *self.home.glob("logs/*"), *self.home.glob("postgres/server.log*")]
        return "".join(file.read_text() for file in files)

    def processes(self):
        """Everything that it starts works inside its data folder, which is this test's alone."""
        return [
            each
            for each in psutil.process_iter(["cwd", "cmdline", "ppid"])
            if (each.info["cwd"] or "").startswith(f"{self.home}/")
        ]

    def family(self, part):
        """Its master first. Empty while it is down, or has no children yet."""
        members = [
            each for each in self.processes() if re.search(MARKS[part], " ".join(each.info["cmdline"] or []))
        ]
        numbers = {each.pid for each in members}
        members.sort(key=lambda each: each.info["ppid"] in numbers)
        return members if part in ("redis", "beat") or len(members) > 1 else []

    def kill(self, part, reach, random):
        family = eventually(lambda: self.family(part))
        victims = {"master": family[:1], "child": [random.choice(family[1:] or family)], "all": family}[reach]
        killed = 0
        for victim in victims:
            with suppress(psutil.NoSuchProcess):
                victim.kill()
                killed += 1
        return bool(killed)
