"""No process exits, or waits unseen or without end, because the database is away, silent or locked."""

import io
import shutil
import socket
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from threading import Timer

import psycopg2
import pytest
import requests
from django.conf import settings
from django.db import Error, OperationalError, connection

from adaptive.actions.interims import start_due_interim
from hobit.audit.actions import WORKER
from hobit.celery import app
from hobit.database import limits, starting
from hobit.database.failures import is_unavailable
from hobit.embedded import services
from hobit.liveness import pulse_files, stalls
from hobit.serving import server
from hobit.serving.children import PARTS, WORKERS, child_for
from operations.health import checks
from tests.deadlines.conftest import frozen, idle_connection_holding, processes_named, thaw
from tests.helpers import enroll_many, eventually

WAITING = "Waiting for the database"


@pytest.fixture
def use_limits(committing, monkeypatch):
    def use(chosen):
        monkeypatch.setattr(limits, "in_force", chosen)
        connection.close()

    before = limits.in_force
    yield use
    use(before)
    shutil.rmtree(stalls.folder(), ignore_errors=True)


@contextmanager
def refusing_connections():
    where = connection.settings_dict
    with closing(psycopg2.connect(host=where["HOST"], user=where["USER"], dbname="postgres")) as other:
        other.autocommit = True
        other.cursor().execute(f"ALTER DATABASE {where['NAME']} ALLOW_CONNECTIONS false")
        try:
            yield
        finally:
            other.cursor().execute(f"ALTER DATABASE {where['NAME']} ALLOW_CONNECTIONS true")


@pytest.mark.long
def test_every_part_that_starts_while_the_database_is_away_waits_for_it(committing, tmp_path):
    def stopped():
        return [child.name for child in children if not child.is_alive()]

    def all_wait():
        # Beat never asks the database.
        waiting = {child.name: child.log.read_text().count(WAITING) for child in children}
        return waiting == {"web": 1, "worker": len(WORKERS), "simulator": 1, "beat": 0}

    def all_pulse():
        files = [pulse_files.own_file(name) for child in children for name in child.pulses]
        return all(pulse_files.changed_at(file) > started for file in files)

    services.prepare_home(settings.HOBIT_HOME)
    environment = committing | {"HOBIT_STUDY": str(settings.HOBIT_STUDY)}
    started = time.time()
    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server((server.LOOPBACK, 0)))
        children = [child_for(part, listener) for part in PARTS]
        stack.callback(shutil.rmtree, pulse_files.folder(), ignore_errors=True)
        stack.callback(app.control.purge)
        with refusing_connections():
            for child in children:
                child.log = tmp_path / child.name
                child.niceness = 0
                child.start(environment)
                stack.callback(child.kill)
            eventually(lambda: stopped() or all_wait())
            assert stopped() == []
        eventually(lambda: stopped() or all_pulse())
        assert stopped() == []
        assert requests.get(f"{server.address(listener)}/accounts/login/", timeout=60).status_code == 200


def test_a_database_that_stays_away_ends_the_wait_with_its_reason(committing, monkeypatch, caplog):
    monkeypatch.setattr(starting, "PATIENCE_SECONDS", 0.2)
    monkeypatch.setattr(starting, "RETRY_SECONDS", 0.02)
    connection.close()
    with refusing_connections(), pytest.raises(OperationalError, match="not currently accepting"):
        starting.once_database_answers(connection.ensure_connection)
    assert [record.msg for record in caplog.records] == [f"{WAITING}: %s"]


@pytest.mark.parametrize(
    "ask",
    [
        lambda cursor: cursor.execute("SELECT 1"),
        lambda cursor: cursor.copy_expert("COPY trial_site TO STDOUT", io.BytesIO()),
    ],
    ids=["a query", "a backup's copy"],
)
def test_a_command_hangs_up_on_a_silent_database(ask, use_limits):
    # Later than a database that works would end the statement itself.
    assert limits.COMMAND.silence > limits.COMMAND.statement
    use_limits(limits.COMMAND)
    with connection.cursor() as cursor:
        limits.in_force = replace(limits.COMMAND, silence=0.2)
        postgres = processes_named("postgres")
        # So that a call which does not hang up fails this test, and does not hold it for ever.
        rescue = Timer(10, thaw, [postgres])
        rescue.start()
        with frozen(postgres), pytest.raises(Error) as failure:
            ask(cursor)
        rescue.cancel()
    assert is_unavailable(failure.value)


def test_an_interim_that_cannot_get_its_lock_fails_health(use_limits, amend_study, coordinator):
    def hung_work():
        return next(item for item in checks.examine() if item.name == "tasks")

    amend_study({"burn_in = 11": "burn_in = 2", "burn_in = 6": "burn_in = 0"})
    enroll_many(coordinator, 2)
    start_due_interim(by=WORKER)
    app.loader.import_default_modules()
    run_interim = app.tasks["adaptive.tasks.run_interim"]
    use_limits(replace(limits.WORKER, lock=0.1))

    # Another kind of failure is no stall.
    assert run_interim.apply(["one"]).failed()
    assert hung_work().state == "ok"
    with idle_connection_holding("SELECT FROM adaptive_interim FOR UPDATE"):
        assert run_interim.apply([1]).failed()
    assert hung_work().state == "failing"
    assert "adaptive.tasks.run_interim waited too long for a lock" in hung_work().text
