"""The web server under load, for docs/sponsor/figures.md: python benchmarks/load.py [--keep DIR]"""

import argparse
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import django

import hobit

SIZES = (200, 2000)
PARTS = ("alone", "crowd", "pages")
MOST_SUBJECTS = 2500


def main(kept: Path, scratch: Path, sizes: list[int], parts: list[str]) -> None:
    """Measure the trial at each size. Trials are built in `kept` unless they are there already."""
    study = shutil.copytree(Path(hobit.__file__).parent / "studies" / "hobit", scratch / "study")
    text = (study / "study.toml").read_text()
    (study / "study.toml").write_text(text.replace("max_subjects = 200", f"max_subjects = {MOST_SUBJECTS}"))
    pages = pickle.dumps(None)
    for size in sizes:
        if not (kept / str(size)).exists():
            print(f"Building the trial of {size:,} subjects", file=sys.stderr)
            _copy(_demo(kept), scratch / "draft")
            _in_new_process(scratch / "draft", study, _grow, size)
            (scratch / "draft").rename(kept / str(size))
        # A run changes its data, so it gets a copy.
        home = scratch / str(size)
        _copy(kept / str(size), home)
        print(f"\n## {size:,} subjects", flush=True)
        pages = _in_new_process(home, study, _measure, parts, pages)


def _demo(kept: Path) -> Path:
    """Return the demo's data folder, building it if it is not there."""
    command = [Path(sys.executable).with_name("hobit"), "demo", "--no-serve"]
    subprocess.run(
        command, env=os.environ | {"HOBIT_HOME": str(kept / "demo")}, stdout=subprocess.DEVNULL, check=True
    )
    return kept / "demo"


def _copy(folder: Path, to: Path) -> None:
    # Unlike shutil, this keeps the owner, on which PostgreSQL insists.
    subprocess.run(["cp", "-a", folder, to], check=True)


def _in_new_process(home: Path, study: Path, work: Callable[..., Any], *arguments: Any) -> Any:
    """Run `work` on this trial in a process of its own, because Django reads its settings only once."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
        return process.submit(_in_trial, home, study, work, *arguments).result()


def _in_trial(home: Path, study: Path, work: Callable[..., Any], *arguments: Any) -> Any:
    os.environ.update(DJANGO_SETTINGS_MODULE="hobit.settings", HOBIT_HOME=str(home), HOBIT_STUDY=str(study))
    django.setup()
    from operations.installation import ready_to_serve

    with ready_to_serve():
        return work(*arguments)


def _grow(size: int) -> None:
    from django.db import connection
    from growing import grow_to

    from hobit.audit.sealing import seal_outstanding

    grow_to(size)
    seal_outstanding()
    with connection.cursor() as cursor:
        cursor.execute("VACUUM ANALYZE")


def _measure(parts: list[str], pages: bytes) -> bytes:
    """Measure the open trial. The survey of pages is pickled, because the first process has no Django."""
    from loading.scenarios import measure

    return pickle.dumps(measure(parts, pickle.loads(pages)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the built trials here, and reuse them")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES, metavar="N")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    for variable in ("DATABASE_URL", "REDIS_URL", "SMTP_URL", "HOBIT_URL", "HOBIT_STUDY"):
        os.environ.pop(variable, None)
    keep = None
    if options.keep:
        keep = options.keep.resolve()
        keep.mkdir(parents=True, exist_ok=True)
    # Inside the kept folder, so that a finished trial can be renamed into it.
    with tempfile.TemporaryDirectory(prefix="run-", dir=keep) as folder:
        main(keep or Path(folder).resolve(), Path(folder), options.sizes, options.parts)
