import os
import socket
import threading
import time
from datetime import timedelta

import pytest
from django.conf import settings as django_settings
from django.core.management import call_command
from django.db import connection, connections
from django.test import Client

from hobit import clock
from hobit.audit.actions import WORKER, shell_user
from hobit.audit.key import folder as audit_folder
from hobit.audit.models import AuditEntry
from hobit.celery import app
from hobit.errors import HobitError
from hobit.outbox.actions import queue_mail
from hobit.outbox.models import Mail
from operations.backups.models import Backup
from operations.health import checks, probe, pulses
from operations.health.actions import record_audit_check
from operations.health.audit import check_trail
from operations.health.items import LABELS
from operations.health.models import AuditCheck
from operations.health.selectors import installed_at
from operations.health.tasks import check_trail_nightly
from tests.helpers import behind_the_triggers

# The archive is checked only where there is one, and the restore once one has been tried.
WELL = {name: "ok" for name in LABELS if name not in ("archive", "restore")}


@pytest.fixture(autouse=True)
def running(monkeypatch):
    """Every part has just given a sign of life, and no earlier answer is remembered."""
    monkeypatch.setattr(probe, "FRESH_SECONDS", 0)
    monkeypatch.setattr(probe, "ABANDON_SECONDS", 0)
    # The usual trial has one safety monitor, and the probe's connection would not see an uncommitted second.
    monkeypatch.setattr("operations.readiness.vacancies._lacks_an_arbiter", lambda: False)
    for part in ("worker", "simulator", "beat", pulses.WORK):
        pulses.touch(part)


def silence(part, minutes=2):
    for file in pulses.folder().glob(f"{part}@*"):
        os.utime(file, (time.time() - 60 * minutes,) * 2)


def ask(address="/health/"):
    response = Client(HTTP_HOST="localhost").get(address)
    return response.status_code, response.json().get("checks")


def stored(name):
    return next(item for item in checks.stored_items() if item.name == name)


def later(**duration):
    return clock.pretend(clock.now() + timedelta(**duration))


@pytest.fixture(params=["refuses", "hangs"])
def broken_port(request, monkeypatch):
    monkeypatch.setattr(probe, "WAIT_SECONDS", 0.7)
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if request.param == "hangs":
            server.listen()
        yield server.getsockname()[1]


def test_a_new_trial_is_healthy_and_a_stranger_learns_only_states(database):
    response = Client(HTTP_HOST="localhost").get("/health/")
    assert (response.status_code, response.json()) == (200, {"status": "ok", "checks": WELL})
    assert not response.cookies


def test_the_endpoint_answers_when_the_database_does_not(database, broken_port, monkeypatch):
    elsewhere = connection.settings_dict | {"HOST": "127.0.0.1", "PORT": broken_port}
    monkeypatch.setitem(connections.settings, "default", elsewhere)
    unknown = dict.fromkeys(("allocation", "mail", "roles", "backup", "audit"), "unknown")
    assert ask() == (503, WELL | {"database": "failing"} | unknown)


def test_the_endpoint_answers_when_redis_does_not(database, broken_port, monkeypatch):
    monkeypatch.setenv("CELERY_BROKER_WRITE_URL", f"redis://127.0.0.1:{broken_port}")
    assert str(broken_port) in app.conf.broker_write_url
    silence("worker")
    assert ask() == (503, WELL | {"broker": "failing", "worker": "unknown"})


def test_neither_endpoint_uses_the_requests_own_connection(database, django_assert_num_queries):
    silence("beat")
    with django_assert_num_queries(0):
        assert (ask()[0], ask("/health/live/")[0]) == (503, 200)


def test_a_flood_of_requests_asks_a_server_once(monkeypatch):
    monkeypatch.undo()
    asked = []
    release = threading.Event()
    server = probe.Probe(lambda: asked.append(1) or release.wait(10))
    questions = [server.ask() for _ in range(50)]
    release.set()
    assert ([question.wait() for question in questions], asked) == ([True] * 50, [1])


@pytest.mark.parametrize(
    ("silent", "status", "found"),
    [
        (["worker", pulses.WORK], 503, {"worker": "failing"}),
        (["beat", pulses.WORK], 503, {"beat": "failing"}),
        ([pulses.WORK], 503, {"worker": "failing"}),
        (["simulator"], 200, {"simulator": "notice"}),
    ],
)
def test_the_part_that_is_dead_or_stuck_is_the_one_named(silent, status, found, database):
    for part in silent:
        silence(part, minutes=6)
    assert ask() == (status, WELL | found)


def test_mail_fails_when_none_leaves_but_one_bad_address_is_only_a_notice(user):
    to = [user("monitor"), user("assessor")]
    queue_mail(occasion="x", to=to, title="x", template="health/audit_failed.txt", context={}, by=WORKER)
    assert stored("mail").state == "ok"
    Mail.objects.update(attempts=1)
    assert stored("mail").state == "failing"
    Mail.objects.filter(recipient=to[0].email).update(sent_at=clock.now())
    assert stored("mail").state == "notice"


def test_mail_that_only_goes_to_files_is_a_notice(database, settings):
    settings.EMAIL_BACKEND = "django.core.mail.backends.filebased.EmailBackend"
    assert ask() == (200, WELL | {"mail": "notice"})


def test_a_backup_and_an_audit_check_are_overdue_after_36_hours(database):
    def states(hours):
        with later(hours=hours):
            return {stored("backup").state, stored("audit").state}

    assert (states(35), states(37)) == ({"ok"}, {"failing"})
    with later(hours=24):
        Backup.objects.create(taken_at=clock.now(), nightly=True)
        record_audit_check(intact=True, nightly=True, by=WORKER)
    assert (states(59), states(61)) == ({"ok"}, {"failing"})


def test_a_failed_backup_fails_until_a_later_one_succeeds(database):
    Backup.objects.create(taken_at=clock.now(), nightly=True, problem="The disk is full.")
    assert stored("backup").state == "failing"
    assert "The disk is full." in stored("backup").text
    Backup.objects.create(taken_at=clock.now(), nightly=False)
    assert stored("backup").state == "ok"


def test_the_administrators_home_shows_a_panel_only_when_something_is_wrong(browse):
    client = browse("administrator")
    assert "needs attention" not in client.get("/").text
    assert "Nothing is failing" in client.get("/health/details/").text
    silence("beat")
    assert "No reminder" in client.get("/").text
    assert "1 failing" in client.get("/health/details/").text
    assert "No reminder" not in browse("coordinator").get("/").text


def test_the_trail_is_checked_once_a_night_and_a_failure_is_mailed_without_data(committing, subject):
    with clock.pretend(installed_at()):
        check_trail_nightly()
    assert not AuditCheck.objects.exists()
    entries = AuditEntry.objects.count()
    with later(days=1):
        check_trail_nightly()
        check_trail_nightly()
    assert (AuditCheck.objects.get().intact, AuditEntry.objects.count()) == (True, entries)

    behind_the_triggers("UPDATE randomization_assignment SET arm = arm % 8 + 1")
    with later(days=2):
        check_trail_nightly()
        assert stored("audit").state == "failing"
    mail = Mail.objects.get(occasion__startswith="audit check")
    assert mail.recipient == "administrator@example.invalid"
    assert "assignment" not in mail.body and subject.study_id not in mail.body
    assert f"{django_settings.HOBIT_URL}/health/details/" in mail.body


def test_the_commands_checks_are_recorded_and_a_lost_key_is_a_failure(committing, monkeypatch):
    monkeypatch.setenv("DATABASE_URL", committing["DATABASE_URL"])
    call_command("verify_audit")
    assert (stored("audit").state, stored("audit").at) == ("ok", AuditCheck.objects.get().finished_at)
    (audit_folder() / "key").unlink()
    with pytest.raises(HobitError, match="audit key"):
        check_trail(nightly=False, by=shell_user())
    assert stored("audit").state == "failing"
