"""kill -9 at random, while staff enter and randomize and an interim runs. Only `hobit serve` restarts things.

The seed fixes the order and the kind of the kills. Where in a request each one lands is up to the machine.
"""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from random import Random
from threading import Event

import pytest
from django.conf import settings

from hobit.trial.study import current_study
from tests.helpers import eventually
from tests.operations.served import Served
from tests.operations.staff import Browser, enter_patients, stored

pytestmark = pytest.mark.long

SEED = 1
KILLS = {"web": 13, "worker": 13, "redis": 13, "postgres": 13, "beat": 4}
STAFF = ["coordinator", "investigator"] * 2
LONGEST_SECONDS = 1200
RUNNING = "SELECT FROM adaptive_interim WHERE status = 'running'"


class Shift:
    """Four people at work."""

    def __init__(self, trial):
        self.browsers = [Browser(trial.address).sign_in(name, trial.password) for name in STAFF]
        self.told, self.writes, self.over, self.jobs = {}, [], Event(), []

    def work(self, browser):
        for _ in enter_patients(browser, self.told):
            self.writes.append(None)
            if self.over.is_set():
                return

    @contextmanager
    def working(self):
        with ThreadPoolExecutor(len(self.browsers)) as pool:
            self.jobs = [pool.submit(self.work, browser) for browser in self.browsers]
            try:
                yield
            finally:
                self.over.set()

    def wait_for_writes(self, count):
        enough = len(self.writes) + count
        eventually(lambda: len(self.writes) >= enough or any(job.done() for job in self.jobs), 240)

    @property
    def complaints(self):
        return [job.exception() for job in self.jobs if job.done() and job.exception()]


@pytest.fixture
def trial(amend_study, tmp_path):
    """The first interim falls due at nine subjects, and there is room for all who come."""
    amend_study(
        {
            "burn_in = 11": "burn_in = 2",
            "burn_in = 6": "burn_in = 1",
            "max_subjects = 200": "max_subjects = 2000",
        }
    )
    with Served(tmp_path, settings.HOBIT_STUDY) as served:
        assert served.is_healthy()
        yield served
    eventually(lambda: not served.processes(), 20)


def test_nothing_acknowledged_is_lost_or_doubled_and_everything_recovers_from_56_kills(trial):
    random, shift = Random(SEED), Shift(trial)
    plan = [part for part, times in KILLS.items() for _ in range(times)]
    random.shuffle(plan)
    started, during_interim = time.monotonic(), 0
    with shift.working():
        eventually(lambda: trial.glimpse(RUNNING) or shift.complaints)
        for part in plan:
            reach, pause, overlaps = (
                random.choice(["master", "child", "all"]),
                random.random(),
                random.random() < 0.25,
            )
            # Most kills land in full traffic, and the others while the last is still being mended.
            if not overlaps:
                shift.wait_for_writes(len(STAFF))
            time.sleep(pause)
            assert shift.complaints == []
            assert time.monotonic() < started + LONGEST_SECONDS
            during_interim += bool(trial.glimpse(RUNNING))
            eventually(lambda: trial.kill(part, reach, Random(pause)))  # noqa: B023
        shift.wait_for_writes(len(STAFF))
    assert shift.complaints == []

    eventually(lambda: trial.glimpse("SELECT FROM adaptive_interim WHERE finished_at IS NOT NULL"), 600)
    eventually(lambda: trial.glimpse("SELECT FROM outbox_mail WHERE sent_at IS NULL") == [])
    eventually(trial.is_healthy)
    assert all(trial.family(part) for part in KILLS)

    assert stored(trial.query, current_study()) == shift.told
    [(status, problem, vector, attempts)] = trial.query(
        "SELECT status, problem, vector_id, attempts FROM adaptive_interim"
    )
    assert (status, problem) == ("published", "")
    assert trial.query("SELECT id FROM randomization_allocationvector") == [(vector,)]

    mailed = dict(
        trial.query("SELECT occasion, array_agg(recipient ORDER BY recipient) FROM outbox_mail GROUP BY 1")
    )
    assert mailed["interim 1"] == ["statistician@example.invalid"]
    enrolled = [f"randomized {study_id}" for study_id, told in shift.told.items() if told.arm]
    assert {each for each in mailed if each.startswith("randomized")} == set(enrolled)
    assert {tuple(mailed[each]) for each in enrolled} == {tuple(sorted(set(mailed[enrolled[0]])))}

    for command in ("verify_audit", "verify_randomization"):
        result = trial.run(command)
        assert result.returncode == 0, result.stderr
    logs = trial.logs()
    assert "Traceback" in logs
    assert not re.search("|".join(map(re.escape, [*shift.told, "ATA + NBH"])), logs)

    resent = sum(browser.resent for browser in shift.browsers)
    assert resent and during_interim
    print(
        f"{len(plan)} kills in {time.monotonic() - started:.0f} s, at least {during_interim} during the interim "
        f"({attempts} attempts). {len(shift.writes)} writes, {len(enrolled)} assignments, {resent} resent."
    )


def test_the_same_comparison_catches_a_database_that_acknowledges_too_early(trial):
    for setting in ("synchronous_commit = off", "wal_writer_delay = '10s'"):
        trial.query(f"ALTER SYSTEM SET {setting}")
    trial.query("SELECT pg_reload_conf()")
    shift = Shift(trial)
    with shift.working():
        for _ in range(4):
            shift.wait_for_writes(12)
            trial.kill("postgres", "all", Random(SEED))
    eventually(lambda: trial.glimpse("SELECT 1"))
    assert shift.told
    assert stored(trial.query, current_study()) != shift.told
