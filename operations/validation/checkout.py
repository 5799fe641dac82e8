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
    """The Git commit of a checkout, and whether its files have changed since."""

    commit: str
    is_changed: bool


@dataclass(frozen=True)
class Checkout:
    """A copy of hobit's source with its tests. A test is named as pytest names it: `file::function`."""

    root: Path

    def defined(self, tests: Collection[str]) -> set[str]:
        """Return those of the tests that exist, without importing anything."""
        functions: set[str] = set()
        for file in _files_of(tests):
            functions.update(f"{file}::{name}" for name in self._functions_in(file))
        return functions & set(tests)

    def _functions_in(self, file: str) -> list[str]:
        path = self.root / file
        if not path.is_file():
            return []
        try:
            statements = ast.parse(path.read_bytes()).body
        except SyntaxError as error:
            raise HobitError(f"{file} cannot be read: {error.msg} at line {error.lineno}.") from None
        return [statement.name for statement in statements if isinstance(statement, ast.FunctionDef)]

    def count_cases(self, tests: Collection[str]) -> Counter[str]:
        """Count each test's cases, in the order of their files. A test that cannot be imported has none."""
        if not tests:
            return Counter()
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with self._pytest("--collect-only", *_files_of(tests), **options) as process:
            output, _ = process.communicate()
        # pytest prints one line for each case: the test's name, then any parameters in brackets.
        names = [line.partition("[")[0] for line in output.splitlines()]
        cases = Counter(name for name in names if name in tests)
        if not cases:
            raise HobitError(f"pytest could not load any of the tests:\n{output.strip()}")
        return cases

    def run(self, tests: Collection[str]) -> tuple[bytes, int]:
        """Run the tests, and return their JUnit XML and pytest's exit status. Progress is printed."""
        with tempfile.TemporaryDirectory(prefix="hobit-results-") as folder:
            results = Path(folder) / "results.xml"
            with self._pytest("--numprocesses=2", "--tb=short", f"--junitxml={results}", *tests) as process:
                status = process.wait()
            if not results.exists():
                raise HobitError(f"pytest stopped with status {status} and left no results.")
            return results.read_bytes(), status

    def revision(self) -> Revision | None:
        """Return the checkout's revision, or None for a copy without its Git history."""
        if not (self.root / ".git").exists() or not shutil.which("git"):
            return None
        commit = self._git("rev-parse", "HEAD")
        # The report itself, while it is being written, is no change.
        changes = self._git("status", "--porcelain", "--", ":!*.partial")
        if commit.returncode or changes.returncode:
            return None
        return Revision(commit.stdout.strip(), is_changed=bool(changes.stdout))

    def _git(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(["git", *arguments], cwd=self.root, capture_output=True, text=True)

    @contextmanager
    def _pytest(self, *arguments: str, **options: Any) -> Iterator[subprocess.Popen[str]]:
        """Run pytest for the block, with a scratch data folder and none of this installation's settings."""
        environment = {name: value for name, value in os.environ.items() if not name.startswith(WITHHELD)}
        with tempfile.TemporaryDirectory(prefix="hobit-validation-") as scratch:
            home = Path(scratch) / "home"
            home.mkdir()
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
    """Return the checkout that hobit is running from, or raise if its tests cannot be run."""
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
