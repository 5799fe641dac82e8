"""Slow or frozen work delays nothing else, and is ended, run again and reported."""

import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta

import psutil
import pytest
import requests
from celery.exceptions import SoftTimeLimitExceeded
from django.conf import settings

from adaptive import tasks as adaptive_tasks
from adaptive.actions.interims import start_due_interim, start_interim
from adaptive.models import Interim
from hobit import clock
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry, Seal
from hobit.celery import BACKGROUND, MAIL, URGENT, app, wake
from hobit.embedded import services
from hobit.liveness import stalls
from hobit.outbox.models import Mail
from hobit.serving import server, watchdog
from hobit.serving.children import WORKERS, Child
from operations.health import checks, pulses
from operations.health.tasks import report_stalls
from tests.helpers import PASSWORD, enroll, enroll_many, eventually, pdf_pages
from tests.operations.compose import ROOT
from tests.operations.staff import Browser

IMPATIENT = "tests.operations.impatient"


@pytest.fixture(autouse=True)
def no_stalls_left_behind():
    yield
    shutil.rmtree(stalls.folder(), ignore_errors=True)


@pytest.fixture
def short_burn_in(amend_study):
    amend_study({"burn_in = 11": "burn_in = 2", "burn_in = 6": "burn_in = 0"})


def hung_work():
    return next(item for item in checks.examine() if item.name == "tasks")


def stall_texts():
    return " ".join(stall.text for stall in stalls.recent_stalls())


@contextmanager
def part(name, environment, output):
    command = [sys.executable, "-m", f"{IMPATIENT}.serve", "--only", name, "--port", "0"]
    environment = environment | {"HOBIT_STUDY": str(settings.HOBIT_STUDY), "PYTHONPATH": str(ROOT)}
    with output.open("w") as file:
        process = subprocess.Popen(command, env=environment, stdout=file, stderr=file)
    try:
        eventually(lambda: "is running" in output.read_text() or process.poll() is not None, 90)
        assert process.poll() is None, output.read_text()
        yield psutil.Process(process.pid)
    finally:
        process.send_signal(signal.SIGINT)
        process.wait(30)


@contextmanager
def sleeper(**options):
    """A part that does nothing."""
    child = Child("beat", ["timeit", "import time; time.sleep(60)"], signal.SIGTERM, **options)
    services.prepare_home(settings.HOBIT_HOME)
    child.log = settings.HOBIT_HOME / "logs" / "sleeper.log"
    child.start({})
    try:
        yield child
    finally:
        child.kill()


def test_every_task_has_both_time_limits_and_a_queue_that_is_served():
    app.loader.import_default_modules()
    ours = [task for name, task in app.tasks.items() if not name.startswith("celery.")]
    assert len(ours) > 15
    assert [task.name for task in ours if not 0 < task.soft_time_limit < task.time_limit] == []
    queues = {name: entry["options"]["queue"] for name, entry in app.conf.beat_schedule.items()}
    assert set(queues.values()) <= {worker.queue for worker in WORKERS}
    assert {name.rpartition(".")[2] for name, queue in queues.items() if queue == URGENT} >= {
        "seal_entries",
        "chase_clocks",
        "log_lapsed_screenings",
    }
    assert [name for name, queue in queues.items() if queue == MAIL] == ["hobit.outbox.tasks.send_due_mail"]
    for slow in ("reports.tasks.prepare_reports", "exchange.tasks.run_exports"):
        assert queues[slow] == BACKGROUND


def test_a_stall_fails_health_then_stays_a_notice_and_is_mailed_once(database, browse):
    assert hung_work().state == "ok"
    stalls.record_stall("The task x was killed.")
    assert hung_work().state == "failing"
    assert "The task x was killed." in browse("administrator").get("/").text
    with clock.pretend(clock.now() + timedelta(minutes=2)):
        assert hung_work().state == "notice"
    report_stalls()
    report_stalls()
    mail = Mail.objects.get()
    assert mail.recipient == "administrator@example.invalid"
    assert "The task x was killed." in mail.body


def test_an_interim_that_runs_out_of_time_is_run_again_and_the_statistician_is_told(
    short_burn_in, coordinator, monkeypatch
):
    def run_out_of_time(*_, **__):
        raise SoftTimeLimitExceeded

    enroll_many(coordinator, 2)
    start_due_interim(by=WORKER)
    monkeypatch.setattr(adaptive_tasks, "double_check", run_out_of_time)
    for _ in range(3):
        with pytest.raises(SoftTimeLimitExceeded):
            adaptive_tasks.run_interim(1)
    assert Interim.objects.values_list("attempts", "finished_at").get() == (3, None)
    assert Mail.objects.get(occasion="rerun of interim 1").recipient == "statistician@example.invalid"


def test_a_part_whose_pulse_stops_is_ended_but_not_while_redis_is_away():
    with sleeper(pulses=("beat",)) as child:
        dog = watchdog.Watchdog(child)
        for _ in range(20):
            time.sleep(0.02)
            pulses.touch("beat")
            dog.look(30, has_broker=True)
        for _ in range(20):
            dog.look(30, has_broker=False)
        dog.look(30, has_broker=True)
        assert child.is_alive() and not stall_texts()
        dog.look(30, has_broker=True)
        assert not child.is_alive()
    assert "The beat part gave no sign of life" in stall_texts()


def test_a_frozen_service_does_not_keep_the_supervisor_from_replacing_a_frozen_part(monkeypatch):
    service_is_frozen = threading.Event()
    thaw = threading.Event()
    monkeypatch.setattr(services, "start_missing", lambda home: service_is_frozen.set() or thaw.wait(30))
    monkeypatch.setattr(server, "WATCH_SECONDS", 0.05)
    monkeypatch.setattr(watchdog, "STOPPED_SECONDS", 0.2)

    def interrupt(text):
        assert "is being restarted" in text
        raise KeyboardInterrupt

    with sleeper() as child:
        monkeypatch.setattr(server, "child_for", lambda *_: child)
        started = time.monotonic()
        server.serve(None, only="beat", when_ready=lambda: child.family()[0].suspend(), report=interrupt)
        thaw.set()
    assert service_is_frozen.is_set() and time.monotonic() - started < 20
    assert "A process of the beat part was frozen" in stall_texts()


@pytest.mark.long
def test_silent_mail_and_busy_background_work_delay_no_seal_and_a_frozen_interim_is_run_again(
    committing, short_burn_in, coordinator, statistician, tmp_path
):
    def is_sealed():
        newest = AuditEntry.objects.latest("pk").pk
        wake("hobit.audit.tasks.seal_entries", queue=URGENT)
        return eventually(Seal.objects.filter(entry_id=newest).exists, 15)

    def sweep_until_finished():
        wake("adaptive.tasks.sweep_interims", queue=URGENT)
        time.sleep(1)
        return Interim.objects.exclude(finished_at=None).first()

    app.control.purge()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        environment = committing | {"SMTP_URL": f"smtp://127.0.0.1:{silent.getsockname()[1]}"}
        with part("worker", environment, tmp_path / "worker"):
            for _ in range(6):
                wake(f"{IMPATIENT}.tasks.keep_busy")
            enroll_many(coordinator, 2)
            silent.settimeout(60)
            with silent.accept()[0]:
                for _ in range(6):
                    wake("hobit.outbox.tasks.send_due_mail", queue=MAIL)
                assert is_sealed()
                interim = eventually(sweep_until_finished)
            wake("operations.health.tasks.report_stalls", queue=URGENT)
            eventually(Mail.objects.filter(occasion__startswith="stall").exists, 15)
    assert (interim.status, interim.attempts) == ("published", 2)
    assert Mail.objects.filter(occasion="rerun of interim 1", recipient=statistician.email).exists()
    assert not Mail.objects.exclude(sent_at=None).exists()
    assert "A process of the worker part was frozen" in hung_work().text
    assert start_interim(by=statistician).number == 2
    app.control.purge()


@pytest.mark.long
def test_a_task_past_its_limits_is_killed_and_a_frozen_worker_is_replaced(committing, coordinator, tmp_path):
    def mail_leaves():
        enroll(coordinator)
        while Mail.objects.filter(sent_at=None).exists():
            wake("hobit.outbox.tasks.send_due_mail", queue=MAIL)
            time.sleep(0.5)
            assert time.monotonic() < deadline
        return True

    deadline = time.monotonic() + 150
    app.control.purge()
    with part("worker", committing, tmp_path / "worker") as supervisor:
        wake(f"{IMPATIENT}.tasks.hang_stubbornly")
        eventually(lambda: "hang_stubbornly ran for 2 seconds, and was killed" in stall_texts(), 60)
        assert "ran for 1 seconds, and was told to stop" in stall_texts()
        assert mail_leaves()

        [head] = supervisor.children()
        idle = [process for worker in head.children() for process in worker.children()]
        for process in idle:
            process.suspend()
        assert mail_leaves()
        assert head.is_running()

        eventually(lambda: not any(process.is_running() for process in idle), 30)
        for process in [head, *head.children(recursive=True)]:
            process.suspend()
        assert mail_leaves()
        assert not head.is_running()


@pytest.mark.long
def test_eight_casebooks_at_once_all_arrive_and_the_screening_page_does_not_wait(
    committing, subject, tmp_path
):
    with part("web", committing, tmp_path / "web") as supervisor, ThreadPoolExecutor(8) as pool:
        address = re.search(r"http://[\d.:]+", (tmp_path / "web").read_text())[0]
        cookies = Browser(address).sign_in("coordinator", PASSWORD).session.cookies

        def get(path):
            return requests.get(address + path, cookies=cookies, timeout=200)

        def typesetters():
            return [
                process
                for process in supervisor.children(recursive=True)
                if "hobit.documents.typesetting" in process.as_dict(["cmdline"])["cmdline"]
            ]

        # One web process is left, so that the eight are twice its threads.
        [gunicorn] = supervisor.children()
        eventually(lambda: len(gunicorn.children()) == 2)
        gunicorn.send_signal(signal.SIGTTOU)
        eventually(lambda: len(gunicorn.children()) == 1)
        assert get("/screening/").status_code == 200

        asked = [pool.submit(get, f"/subjects/{subject}/casebook.pdf") for _ in range(8)]
        eventually(typesetters)
        pages = [get("/screening/") for _ in range(5)]
        assert [page.status_code for page in pages] == [200] * 5
        # With no free thread, the first page would have waited for five PDFs.
        assert sum(request.done() for request in asked) < 3
        answers = [request.result() for request in asked]
    assert [answer.status_code for answer in answers] == [200] * 8
    assert all(str(subject) in pdf_pages(answer.content)[0] for answer in answers)
