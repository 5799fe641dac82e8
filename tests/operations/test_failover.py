"""The leader of a Patroni cluster is killed while staff screen, randomize and save."""

import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from django.conf import settings

from hobit.serving.children import PARTS, WORKERS
from hobit.trial.study import current_study
from tests.helpers import eventually
from tests.operations.patroni import Cluster
from tests.operations.served import Served
from tests.operations.staff import Browser, Envelopes, enter_patients, stored

pytestmark = pytest.mark.long

STAFF = ["coordinator", "investigator"] * 2
# Each of the staff screens, randomizes and saves four times, on each side of the failover.
ROUND = 6
SEALED = "SELECT count(*) FROM audit_seal"
UNSEALED = "SELECT FROM audit_entry WHERE id NOT IN (SELECT entry_id FROM audit_seal)"


@pytest.fixture
def cluster():
    with Cluster() as cluster:
        cluster.start()
        for login in ("owner", "web"):
            cluster.query(f"CREATE ROLE {login} LOGIN PASSWORD '{cluster.password}'", "postgres")
        cluster.query("CREATE DATABASE trial OWNER owner", "postgres")
        yield cluster


@pytest.fixture
def trial(cluster, amend_study, tmp_path):
    # Under an amended study the demo starts with no subjects.
    amend_study({"max_subjects = 200": "max_subjects = 2000"})
    served = Served(tmp_path, settings.HOBIT_STUDY)
    served.environment |= {"DATABASE_URL": cluster.url("web"), "DATABASE_OWNER_URL": cluster.url("owner")}
    # Only the embedded database is archived.
    del served.environment["HOBIT_ARCHIVE"]
    with served:
        yield served


def test_nothing_is_lost_and_nothing_restarts_when_the_leader_is_killed(cluster, trial):
    browsers = [Browser(trial.address).sign_in(name, trial.password) for name in STAFF]
    # Whoever is at Randomize when the leader dies opens one, as the page says to.
    statistician = Browser(trial.address).sign_in("statistician", trial.password)
    envelopes = Envelopes(statistician, len(STAFF), cluster.query, current_study())
    told = {}
    writes = {browser: [] for browser in browsers}
    over = Event()

    def work(browser):
        for _ in enter_patients(browser, told, envelopes):
            writes[browser].append(time.monotonic())
            if over.is_set():
                return

    def wait_for_a_round():
        goals = {browser: len(times) + ROUND for browser, times in writes.items()}
        eventually(
            lambda: (
                any(job.done() for job in jobs)
                or all(len(writes[browser]) >= goal for browser, goal in goals.items())
            )
        )

    def all_have_started():
        heard = {file.name.partition("@")[0] for file in trial.home.glob("pulses/*")}
        return heard >= {"simulator", "beat", *(worker.name for worker in WORKERS)}

    def processes():
        families = trial.families()
        return {process for part in PARTS for process in families[part]}

    # Only then has each part all its processes. test_database_away.py has parts that are still starting.
    eventually(all_have_started)
    before = processes()
    old_leader = cluster.leader()
    sealed_at_first = cluster.query(SEALED)
    with ThreadPoolExecutor(len(browsers)) as pool:
        jobs = [pool.submit(work, browser) for browser in browsers]
        try:
            wait_for_a_round()
            # So that the checkpoints hold what the old leader said about its writers and its sequence.
            eventually(lambda: cluster.query(SEALED) > sealed_at_first)
            cluster.kill(old_leader)
            killed_at = time.monotonic()
            wait_for_a_round()
        finally:
            over.set()
    assert [job.exception() for job in jobs if job.exception()] == []

    assert cluster.leader() != old_leader
    assert stored(cluster.query, current_study()) == told
    eventually(lambda: not cluster.query(UNSEALED))
    eventually(lambda: not cluster.query("SELECT FROM outbox_mail WHERE sent_at IS NULL"))
    eventually(trial.is_healthy)
    assert processes() == before
    assert "is being restarted" not in trial.output.read_text()
    assert list(trial.home.glob("stalls/*")) == []
    logins = "SELECT DISTINCT usename FROM pg_stat_activity WHERE datname = 'trial' AND usename <> 'postgres'"
    assert cluster.query(logins) == [("web",)]
    assert [process for process in before if "DATABASE_OWNER_URL" in process.environ()] == []
    for command in ("verify_audit", "verify_randomization"):
        result = trial.run(command)
        assert result.returncode == 0, result.stderr
    assert "hobit.W02" not in trial.run("check", "--deploy").stderr

    # An answer that was on its way when the leader died does not count.
    waits = [min(at for at in times if at > killed_at + 2) - killed_at for times in writes.values()]
    print(
        f"Saves resumed after {min(waits):.0f} to {max(waits):.0f} s. {sum(map(len, writes.values()))} writes, "
        f"{len(told)} patients, {sum(browser.resent for browser in browsers)} pages sent again."
    )
