"""Runs the last release beside this checkout, each on a synthetic trial that its own code built."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.processes import ROOT

# Release 0.1.0.
RELEASE = "edb239b"
# Holds the trial's PostgreSQL and Redis open until its input ends, so that no command waits for them.
HOLD_SERVICES = """
import importlib, sys, django
django.setup()
from django.conf import settings
with importlib.import_module(sys.argv[1]).running(settings.HOBIT_HOME):
    print("running", flush=True)
    sys.stdin.read()
"""


@dataclass(frozen=True)
class Installation:
    """A copy of the code, and its data folder."""

    code: Path
    home: Path
    # The module that starts the embedded servers.
    services: str

    @property
    def _environment(self) -> dict[str, str]:
        return os.environ | {
            "PYTHONPATH": str(self.code),
            # Otherwise a fresh copy would be compiled at every start.
            "PYTHONDONTWRITEBYTECODE": "",
            "HOBIT_HOME": str(self.home),
            "DJANGO_SETTINGS_MODULE": "hobit.settings",
        }

    def time_command(self, *arguments: str) -> float:
        """Run a `hobit` command, and return its seconds."""
        command = [sys.executable, "manage.py", *arguments]
        start = time.perf_counter()
        subprocess.run(command, cwd=self.code, env=self._environment, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    def build_trial(self, subjects: int) -> None:
        """Build the synthetic trial, unless the data folder has it already."""
        self.time_command("demo", "--no-serve", "--subjects", str(subjects))

    @contextmanager
    def running(self) -> Iterator[None]:
        with subprocess.Popen(
            [sys.executable, "-c", HOLD_SERVICES, self.services],
            cwd=self.code,
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        ) as holder:
            if not holder.stdout or not holder.stdout.readline():
                raise RuntimeError(f"The servers of {self.home} did not start.")
            yield


def this_checkout(folder: Path) -> Installation:
    return Installation(ROOT, folder / "data", "hobit.embedded.services")


def last_release(folder: Path) -> Installation:
    """Return the release, which is unpacked from Git into the folder the first time."""
    code = folder / RELEASE
    if not (code / "manage.py").exists():
        code.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=code, check=True)
    return Installation(code, folder / f"data-{RELEASE}", "hobit.local.services")
