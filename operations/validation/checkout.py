"""The source tree under test: which tests it has, running them, and what it is a copy of."""

import ast
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from django.conf import settings

from hobit.errors import HobitError

# These could lead the tests to a real trial's data, or change which tests run.
WITHHELD = ("HOBIT_", "DATABASE_URL", "REDIS_URL", "SMTP_URL", "PG", "DJANGO_", "CELERY_", "PYTEST_")
# pytest's exit statuses for "all passed" and "some failed". Any other means that the run broke off.
FINISHED = (0, 1)


@dataclass(frozen=True)
class Revision:
    commit: str
    is_changed: bool


@dataclass(frozen=True)
class Checkout:
    root: Path

    def defined(self, tests: Collection[str]) -> set[str]:
        """Those of the tests that exist, found without importing anything."""
        found = set()
        for file in _files_of(tests):
            if (path := self.root / file).is_file():
                try:
                    statements = ast.parse(path.read_bytes()).body
                except SyntaxError as error:
                    raise HobitError(f"{file} cannot be read: {error.msg} at line {error.lineno}.") from None
                found |= {f"{file}::{each.name}" for each in statements if isinstance(each, ast.FunctionDef)}
        return found & set(tests)

    def count_cases(self, tests: Collection[str]) -> Counter[str]:
        """How many cases each test has, in the order of their files. One that cannot be imported has none."""
        if not tests:
            return Counter()
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with self._pytest("--collect-only", *_files_of(tests), **options) as process:
            output = process.communicate()[0]
        cases = Counter(name for line in output.splitlines() if (name := line.partition("[")[0]) in tests)
        if not cases:
            raise HobitError(f"pytest could not load any of the tests:\n{output.strip()}")
        return cases

    def run(self, tests: Collection[str]) -> tuple[bytes, int]:
        """Gives the results as JUnit XML, and pytest's exit status. Its progress goes to the terminal."""
        with tempfile.TemporaryDirectory(prefix="hobit-results-") as folder:
            results = Path(folder) / "results.xml"
            with self._pytest("--numprocesses=2", "--tb=short", f"--junitxml={results}", *tests) as process:
                status = process.wait()
            if not results.exists():
                raise HobitError(f"pytest stopped with status {status} and left no results.")
            return results.read_bytes(), status

    def revision(self) -> Revision | None:
        """None for a copy without its history."""
        if not ((self.root / ".git").exists() and shutil.which("git")):
            return None
        commit, changes = (
            subprocess.run(["git", *arguments], cwd=self.root, capture_output=True, text=True)
            # The report itself, while it is being written, is no change.
            for arguments in (["rev-parse", "HEAD"], ["status", "--porcelain", "--", ":!*.partial"])
        )
        if commit.returncode or changes.returncode:
            return None
        return Revision(commit.stdout.strip(), bool(changes.stdout))

    @contextmanager
    def _pytest(self, *arguments: str, **options: Any) -> Iterator[subprocess.Popen[str]]:
        environment = {name: value for name, value in os.environ.items() if not name.startswith(WITHHELD)}
        with tempfile.TemporaryDirectory(prefix="hobit-validation-") as scratch:
            (home := Path(scratch) / "home").mkdir()
            process = subprocess.Popen(
                # pytest closes its shared folder to other users as it starts, which would stop the PostgreSQL
                # of any other run under root.
                [sys.executable, "-m", "pytest", "--quiet", f"--basetemp={scratch}/tests", *arguments],
                cwd=self.root,
                # The programs that the tests start must be this checkout's too.
                env=environment | {"HOBIT_HOME": str(home), "PYTHONPATH": str(self.root)},
                stdin=subprocess.DEVNULL,
                start_new_session=True,
                **options,
            )
            try:
                yield process
            finally:
                if process.poll() is None:
                    # As Ctrl-C does, so that the tests stop the servers they started.
                    os.killpg(process.pid, signal.SIGINT)
                    process.communicate()


def find_checkout() -> Checkout:
    root = settings.PACKAGE_DIR.parent
    if not ((root / "pyproject.toml").is_file() and (root / "tests").is_dir()):
        raise HobitError(
            "The validation report needs hobit's tests, which an installed package does not hold. "
            "Check out this version's source and run `make validation` there."
        )
    if not (find_spec("pytest") and find_spec("xdist")):
        raise HobitError(f"The tools for testing are not installed. Run `make validation` in {root}.")
    return Checkout(root)


def _files_of(tests: Collection[str]) -> list[str]:
    return sorted({test.partition("::")[0] for test in tests})
