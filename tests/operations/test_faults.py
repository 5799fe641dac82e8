"""Kills, freezes, a full disk and dropped connections, while staff enter and randomize and an interim runs."""

import re

import pytest
from django.conf import settings

from hobit.trial.study import current_study
from tests.helpers import eventually
from tests.operations.faults.plan import KILL, LONG_FREEZE, Fault, deck, plan
from tests.operations.faults.run import AMENDMENTS, VERIFIERS, fault_run

pytestmark = pytest.mark.long

SEED = 1
FAULTS = 40


@pytest.fixture
def run(amend_study, tmp_path):
    amend_study(AMENDMENTS)
    with fault_run(tmp_path, settings.HOBIT_STUDY, current_study()) as started:
        assert started.trial.health() == ""
        yield started
    assert started.trial.left_behind == []


def test_nothing_acknowledged_is_lost_or_doubled_and_everything_recovers_from_mixed_faults(run):
    trial = run.trial
    assert {"web", "worker", "simulator", "beat", "redis", "postgres"} <= set(run.parts)
    # A whole deck and the long freeze, however many parts there come to be.
    count = max(FAULTS, len(deck(run.parts)) + 1)
    with run.staff_at_work(envelopes=count):
        run.inject(plan(SEED, count, run.parts))
    run.recover()
    report = run.report()
    print(report)
    assert report.failures == []
    assert set(report.landed) == {*deck(run.parts), (LONG_FREEZE, "postgres")}
    assert report.stored == report.told
    assert any(browser.resent for browser in run.shift.browsers)

    eventually(lambda: trial.glimpse("SELECT FROM adaptive_interim WHERE finished_at IS NOT NULL"), 600)
    [(status, problem, vector)] = trial.query("SELECT status, problem, vector_id FROM adaptive_interim")
    assert (status, problem) == ("published", "")
    assert trial.query("SELECT id FROM randomization_allocationvector") == [(vector,)]

    eventually(lambda: trial.glimpse("SELECT FROM outbox_mail WHERE sent_at IS NULL") == [])
    mailed = dict(
        trial.query("SELECT occasion, array_agg(recipient ORDER BY recipient) FROM outbox_mail GROUP BY 1")
    )
    assert mailed["interim 1"] == ["statistician@example.invalid"]
    enrolled = [f"randomized {study_id}" for study_id, told in report.told.items() if told.arm]
    assert {occasion for occasion in mailed if occasion.startswith("randomized")} == set(enrolled)
    assert {tuple(mailed[occasion]) for occasion in enrolled} == {tuple(sorted(set(mailed[enrolled[0]])))}

    logs = trial.logs()
    assert "Traceback" in logs
    assert not re.search("|".join(map(re.escape, [*report.told, "ATA + NBH"])), logs)


def test_the_same_comparison_catches_a_database_that_acknowledges_too_early(run):
    """And each of the three commands catches a change made behind the triggers."""
    with run.staff_at_work(envelopes=20):
        # First some patients are stored safely.
        run.shift.wait_for_writes(12, 60, run.stop)
        for setting in ("synchronous_commit = off", "wal_writer_delay = '10s'"):
            run.trial.query(f"ALTER SYSTEM SET {setting}")
        run.trial.query("SELECT pg_reload_conf()")
        for _ in range(3):
            run.shift.wait_for_writes(12, 60, run.stop)
            run.inject([Fault(KILL, "postgres")])
    eventually(lambda: run.trial.glimpse("SELECT 1"))
    run.trial.query("ALTER SYSTEM RESET ALL")
    run.trial.query("SELECT pg_reload_conf()")
    _change_unseen(run.trial, "randomization_assignment", "arm = arm % 8 + 1")
    _change_unseen(run.trial, "crfs_storedstatus", "content = '{}'")

    report = run.report()
    assert [write for write in report.lost if " assigned " not in write]
    assert set(VERIFIERS) == {command for command, why in report.verified.items() if why}
    assert len(set(report.verified.values())) == len(VERIFIERS), "They failed to start, and checked nothing."


def _change_unseen(trial, table, change):
    """The triggers are put back as they were, or hobit would refuse to start."""
    triggers = trial.query(
        f"SELECT tgname, tgenabled FROM pg_trigger WHERE tgrelid = '{table}'::regclass AND NOT tgisinternal"
    )
    trial.query(f"ALTER TABLE {table} DISABLE TRIGGER USER")
    trial.query(f"UPDATE {table} SET {change}")
    for name, state in triggers:
        trial.query(f"ALTER TABLE {table} ENABLE {'ALWAYS' if state == 'A' else ''} TRIGGER {name}")
