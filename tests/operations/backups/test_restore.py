import hashlib
import io
import os
import resource
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from threading import Event
from uuid import uuid4
from zipfile import ZipFile

import pytest
from django.contrib.sessions.models import Session
from django.core.management import call_command
from django.db import IntegrityError, connection, transaction
from pypdf import PdfReader

from adverse_events.models import Case
from crfs.actions.attestations import sign
from crfs.actions.status import stored_status_differences
from crfs.casebooks.casebook import Casebook
from crfs.models import Attestation, Dcr, Record
from hobit.accounts.models import User
from hobit.audit.actions import record_event, shell_user
from hobit.audit.models import AuditEntry
from hobit.audit.sealing import seal_outstanding
from hobit.audit.verification import verify
from hobit.config import environment
from hobit.database.queries import fetch
from hobit.errors import HobitError
from hobit.trial.models import Subject
from operations.backups import database as tables
from operations.backups.restoring import restore
from operations.backups.selectors import last_backup
from operations.backups.taking import write_backup
from operations.installation import bring_up_to_date
from randomization.actions.reconciling import reopen_after_restore
from randomization.models import Assignment
from randomization.replay import replay
from reports.models import Report
from tests.helpers import HOBIT, PASSWORD, behind_the_triggers, enroll, eventually, save
from tests.operations.backups.files import FIRST, KEPT, rewritten
from tests.operations.editions.steps import run

GROWING = ("audit_entry", "audit_seal")


def every_row():
    names = tables.tables().keys() - {"django_session"}
    return {name: set(fetch(f"SELECT audit_row(whole.*)::text FROM {name} AS whole")) for name in names}


def events():
    entries = AuditEntry.objects.filter(operation__in=["backup_restored", "restore_checked"]).order_by("pk")
    return list(entries.values_list("operation", flat=True))


@contextmanager
def under_load(*jobs):
    """Repeats each job on a connection of its own. Gives a function that waits for a whole round of each."""
    stop = Event()
    rounds = [0] * len(jobs)

    def repeat(index):
        try:
            while not stop.wait(0.02):
                jobs[index]()
                rounds[index] += 1
        finally:
            connection.close()

    def wait():
        for index, future in enumerate(futures):
            goal = rounds[index] + 2
            eventually(lambda: rounds[index] >= goal or future.done())  # noqa: B023

    with ThreadPoolExecutor(len(jobs)) as pool:
        futures = [pool.submit(repeat, index) for index in range(len(jobs))]
        try:
            yield wait
        finally:
            stop.set()
    for future in futures:
        future.result()


def test_a_backup_taken_under_load_restores_elsewhere_and_the_trial_goes_on(
    committing, move, subject, coordinator, user, browse, amend_study, settings, tmp_path
):
    def save_years(years):
        return save(
            subject,
            "baseline",
            "demographics",
            {"education_years": str(years % 20)},
            coordinator,
            submit=False,
            reason="Again",
        )

    def slow_writer():
        with transaction.atomic():
            record_event(event="slow", by=coordinator)
            fetch("SELECT pg_sleep(0.1)")

    def at_each_step(step):
        if step.startswith(("Sealing", "Copying table 1 ")):
            wait()
        if step.startswith("Copying table 1 "):
            in_snapshot.update(every_row())

    amend_study({"[trial]": "# Amended\n[trial]"})
    signer = {"username": "investigator", "password": PASSWORD, "by": user("investigator")}
    sign(records=[subject.records.get()], as_casebook=False, signing=uuid4(), **signer)
    browse("coordinator")
    original = settings.HOBIT_HOME
    study = settings.HOBIT_STUDY
    in_snapshot = {}
    years = count()
    jobs = [lambda: enroll(coordinator), lambda: save_years(next(years)), seal_outstanding, slow_writer]
    with under_load(*jobs) as wait:
        write_backup(tmp_path / "backup", at_each_step)
    assert 2 < len(in_snapshot["randomization_assignment"]) < Assignment.objects.count()
    assert Session.objects.exists()

    home = move()
    restored = restore(tmp_path / "backup", by=shell_user())
    assert (restored.problems, restored.assignments) == ([], len(in_snapshot["randomization_assignment"]))
    found = every_row()
    assert len(found.pop("health_auditcheck") - in_snapshot.pop("health_auditcheck")) == 1
    assert all(
        in_snapshot.pop(name) < found.pop(name)
        for name in (*GROWING, "outbox_mail", "randomization_restorehold")
    )
    assert found == in_snapshot
    assert Attestation.objects.get().holds_for(subject.records.get(form="eligibility"))
    assert not Session.objects.exists()
    assert environment.study(home) == home / "study"
    assert (home / "study" / "study.toml").read_bytes() == (study / "study.toml").read_bytes()
    for name in ("secret-key", "audit/key"):
        assert (home / name).read_bytes() == (original / name).read_bytes()
        assert (home / name).stat().st_mode & 0o777 == 0o600

    with pytest.raises(HobitError, match="closed after a restore"):
        enroll(coordinator)
    reopen_after_restore(reason="Nobody was randomized since", by=user("statistician"))
    assert enroll(coordinator).sequence == restored.assignments + 1
    save_years(next(years))
    assert (verify().problems, list(replay())) == ([], [])
    with pytest.raises(IntegrityError, match="frozen"):
        Assignment.objects.update(draw=0.5)


@pytest.mark.parametrize("file", sorted(KEPT.glob("*.zip")), ids=lambda file: file.stem)
def test_the_backup_kept_from_each_release_restores(move, file):
    home = move()
    assert "audit entries are intact, and all 4 assignments replay" in run("restore", file)
    assignments = list(Assignment.objects.order_by("sequence"))
    assert [(assignment.covariates["age"], assignment.arm) for assignment in assignments] == [
        (20, 1),
        (34, 3),
        (61, 6),
        (47, 1),
    ]
    assert (assignments[3].envelope.number, Subject.objects.count()) == (1, 5)
    record = Record.objects.get(form="baseline_risk")
    assert (record.values["risk_motor"], record.revision) == ("4", 2)
    updates = AuditEntry.objects.filter(table_name="crfs_record", row_id=record.pk, operation="update")
    correction = updates.earliest("pk")
    assert (correction.old["values"], correction.reason) == ({"risk_motor": "5"}, "Misread the chart")
    signature = Attestation.objects.get()
    assert (signature.by.username, signature.holds_for(record)) == ("investigator", True)
    # The first release stored no calculated values. Filling them in leaves the signature as it was.
    assert record.calculated
    assert [
        found for subject in Subject.objects.all() for found in stored_status_differences(Casebook(subject))
    ] == []
    assert (Dcr.objects.get().question, Dcr.objects.get().status) == ("The chart says 4.", "answered")
    case = Case.objects.get()
    assert (case.stage, case.record.values["ae_term"]) == ("follow_up", "Pneumothorax,\tleft \\ “größer”")
    report = Report.objects.get()
    assert hashlib.sha256(report.content).hexdigest() == report.sha256
    # Not through `pdf_pages`, because an archived report keeps the small type that it was set in.
    assert any("Pneumothorax" in page.extract_text() for page in PdfReader(io.BytesIO(report.content)).pages)
    assert User.objects.get(username="coordinator").password.startswith("pbkdf2_sha256$")
    assert events() == ["backup_restored", "restore_checked"]
    with pytest.raises(HobitError, match="already holds a trial"):
        run("restore", file)
    bring_up_to_date(environment.study(home))


@pytest.mark.long
def test_an_interrupted_restore_of_an_older_backup_is_finished_by_running_it_again(move, tmp_path):
    def make_older(members, manifest):
        del members["tables/backups_backup.tsv"]
        held = manifest["database"]
        held["migrations"] = [migration for migration in held["migrations"] if migration[0] != "backups"]
        held["tables"] = [table for table in held["tables"] if table["name"] != "backups_backup"]
        lines = members["tables/django_migrations.tsv"].splitlines(keepends=True)
        members["tables/django_migrations.tsv"] = b"".join(
            kept := [line for line in lines if b"\tbackups\t" not in line]
        )
        next(table for table in held["tables"] if table["name"] == "django_migrations")["rows"] = len(kept)

    def interrupt(step):
        if step == "Migrating":
            raise KeyboardInterrupt

    home = move()
    file = rewritten(tmp_path / "backup", make_older)
    (home / "secret-key").mkdir(parents=True)
    with pytest.raises(HobitError, match="secret-key"):
        run("restore", file)
    assert (tables.tables(), (home / "audit" / "checkpoints").exists()) == ({}, True)
    (home / "secret-key").rmdir()
    with pytest.raises(KeyboardInterrupt):
        restore(file, by=shell_user(), progress=interrupt)
    assert "backups_backup" not in tables.tables()
    with pytest.raises(HobitError, match="already holds a trial"):
        run("restore", FIRST)
    assert "all 4 assignments replay" in run("restore", file)
    assert (last_backup(), events()) == (None, ["backup_restored", "restore_checked"])


@pytest.mark.long
def test_a_restore_says_so_when_the_trial_had_been_tampered_with(committing, move, subject, tmp_path):
    with transaction.atomic():
        behind_the_triggers(
            "UPDATE randomization_assignment SET arm = arm % 8 + 1; CREATE TABLE notes (line text)"
        )
    run("backup", "--out", tmp_path / "backup")
    home = move()
    output = io.StringIO()
    with pytest.raises(
        HobitError, match=r"(?s)does not verify.*differs from its audit trail in arm.*does not give its arm"
    ):
        call_command("restore", tmp_path / "backup", stdout=output)
    assert "left in the file: notes" in output.getvalue()
    assert environment.study(home) == home / "study"


@pytest.mark.long
def test_a_restore_into_the_embedded_database_can_be_killed_and_run_again(hobit, tmp_path):
    home = tmp_path / "data"
    with subprocess.Popen([HOBIT, "restore", FIRST], env=os.environ | {"HOBIT_HOME": str(home)}) as first:
        eventually(lambda: (home / "audit").exists() or first.poll() is not None)
        first.kill()
    assert first.returncode == -9
    assert "all 4 assignments replay" in hobit("restore", FIRST).stdout
    assert hobit("verify_audit").returncode == 0
    assert "already holds a trial" in hobit("restore", FIRST).stderr
    assert not (home / "postgres" / "data" / "postmaster.pid").exists()


def test_a_backup_is_private_and_on_the_trail(committing, tmp_path):
    file = tmp_path / "backup"
    file.touch(mode=0o644)
    assert "Warning" not in run("backup", "--out", file)
    assert (file.stat().st_mode & 0o777, list(tmp_path.iterdir())) == (0o600, [file])
    entry = AuditEntry.objects.get(table_name="backups_backup")
    assert (entry.actor, entry.new["sha256"]) == (
        shell_user().audit_name,
        hashlib.sha256(file.read_bytes()).hexdigest(),
    )
    assert (last_backup().file_name, last_backup().size) == ("backup", file.stat().st_size)


def test_a_key_given_by_variable_stays_out_of_the_file_and_is_asked_for(
    committing, move, monkeypatch, tmp_path
):
    monkeypatch.setenv("HOBIT_AUDIT_KEY", "k" * 32)
    write_backup(tmp_path / "backup")
    with ZipFile(tmp_path / "backup") as members:
        assert not any(b"k" * 32 in members.read(name) for name in members.namelist())
    home = move()
    monkeypatch.delenv("HOBIT_AUDIT_KEY")
    with pytest.raises(HobitError, match="holds no audit key"):
        run("restore", tmp_path / "backup")
    assert not home.exists()


def test_a_backup_notices_a_shell_with_another_study_than_the_servers(
    committing, amend_study, settings, tmp_path
):
    amend_study({"max_subjects = 200": "max_subjects = 201"})
    assert "is not the one that the trial last started with" in run("backup", "--out", tmp_path / "backup")
    settings.HOBIT_STUDY = environment.PACKAGED_STUDY.with_name("boost3")
    with pytest.raises(HobitError, match="Set HOBIT_STUDY"):
        run("backup", "--out", tmp_path / "backup")


def test_a_backup_that_fails_leaves_what_was_there(committing, tmp_path):
    (tmp_path / "notes").write_text("Mine")
    with pytest.raises(HobitError, match="exists and is not a backup"):
        write_backup(tmp_path / "notes")
    (tmp_path / "backup").write_bytes(FIRST.read_bytes())
    with connection.cursor() as cursor:
        cursor.execute("CREATE TABLE a AS SELECT md5(n::text) FROM generate_series(1, 100000) n")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_the_disk(step):
        if step.startswith("Copying"):
            resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))

    try:
        with pytest.raises(HobitError, match="File too large"):
            write_backup(tmp_path / "backup", fill_the_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["backup", "notes"]
    assert ((tmp_path / "notes").read_text(), (tmp_path / "backup").read_bytes()) == (
        "Mine",
        FIRST.read_bytes(),
    )
    assert last_backup() is None
