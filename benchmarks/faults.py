"""Faults on a served trial while staff work, for docs/sponsor/figures.md.

python benchmarks/faults.py --faults 1000

Ctrl-C ends the faults, thaws everything, and checks and reports those so far.
The exit status is 1 if a check fails.
"""

import argparse
import os
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path
from threading import Event

import django
from processes import ROOT

PROGRESS_EVERY = 10


def main(scratch: Path, count: int, seed: int, logs: Path | None) -> bool:
    """Inject the faults, print the report, and return whether every check passed."""
    study = shutil.copytree(ROOT / "hobit" / "studies" / "hobit", scratch / "study")
    # This process reads the study and nothing else, so its own data folder stays empty.
    os.environ.update(
        DJANGO_SETTINGS_MODULE="hobit.settings", HOBIT_HOME=str(scratch / "unused"), HOBIT_STUDY=str(study)
    )
    django.setup()
    from hobit.trial.study import current_study
    from tests.operations.faults.plan import plan
    from tests.operations.faults.run import AMENDMENTS, fault_run

    _amend(study / "study.toml", AMENDMENTS)
    _say("Building and starting the trial")
    with fault_run(scratch, study, current_study()) as run:
        _say(f"Seed {seed}, over {', '.join(run.parts)}")
        _stop_on_signal(run.stop)
        started = time.monotonic()

        def progress() -> None:
            done = run.landed.total()
            if done % PROGRESS_EVERY == 0:
                _say(
                    f"{done} of {count} faults, {time.monotonic() - started:.0f} s, "
                    f"{run.shift.writes} writes, {len(run.shift.complaints)} complaints"
                )

        with run.staff_at_work(envelopes=count):
            run.inject(plan(seed, count, run.parts), progress)
        _say("Waiting for recovery, then checking")
        run.recover()
        report = run.report()
        print(report, flush=True)
        if logs:
            logs.write_text(run.trial.logs())
    if run.trial.left_behind:
        print(f"Still running after `hobit serve` stopped: {', '.join(run.trial.left_behind)}")
    return not report.failures and not run.trial.left_behind


def _amend(file: Path, replacements: dict[str, str]) -> None:
    for old, new in replacements.items():
        file.write_text(file.read_text().replace(old, new))


def _stop_on_signal(stop: Event) -> None:
    """Let the first signal end the run after the current fault. A second one also skips the checks."""

    def handle(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000, metavar="N")
    parser.add_argument("--seed", type=int, default=1, metavar="N")
    parser.add_argument("--logs", type=Path, metavar="FILE", help="keep the trial's logs in this file")
    options = parser.parse_args()
    if options.faults < 1:
        parser.error("--faults should be 1 or more")
    for variable in ("DATABASE_URL", "REDIS_URL", "SMTP_URL", "HOBIT_URL", "HOBIT_BACKUP_KEY"):
        os.environ.pop(variable, None)
    # The harness is the tests', which are not installed.
    sys.path.insert(0, str(ROOT))
    with tempfile.TemporaryDirectory(prefix="faults-") as folder:
        passed = main(Path(folder).resolve(), options.faults, options.seed, options.logs)
    sys.exit(0 if passed else 1)
