"""The real program, with its embedded database and an archive beside it."""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta

import psutil
import pytest

from hobit import clock
from hobit.config import environment
from hobit.embedded import services
from hobit.embedded.archiver import Archiver
from hobit.embedded.postgres import Postgres, run_sql
from operations.backups.continuous import alarm
from operations.backups.continuous.folder import ArchiveFolder
from operations.backups.encryption import PrivateKey
from tests.helpers import HOBIT, eventually
from tests.operations.backups.files import FIRST, contents

pytestmark = pytest.mark.long


class Trial:
    def __init__(self, home, archive):
        self.home = home
        self.archive = ArchiveFolder(archive)
        self.server = Postgres(home, environment.socket_folder(home))
        self.archiver = Archiver(home, self.server.sockets)

    def query(self, statement):
        with closing(self.server.connect("hobit")) as connection:
            return run_sql(connection, statement)

    def note(self, text):
        """Commit an audit entry, and say how many seconds that took."""
        began = time.monotonic()
        self.query(f"SELECT audit_write('{text}', '', NULL, NULL, NULL, '{{}}')")
        return time.monotonic() - began

    def notes(self):
        with services.running(self.home):
            rows = self.query("SELECT operation FROM audit_entry WHERE operation LIKE 'note%' ORDER BY id")
        return [text for (text,) in rows]

    def reaches(self, state):
        since = datetime.now(UTC)

        def is_there():
            status = self.archiver.status()
            is_fresh = state != "in step" or (status.complete_until or since) > since
            return status.state == state and is_fresh and status

        return eventually(is_there, seconds=60)

    def process(self):
        return psutil.Process(int(self.archiver.lock.read_text()))

    def receiver(self):
        [receiver] = [child for child in self.process().children() if child.name() == "pg_receivewal"]
        return receiver

    def end_all(self):
        """All that it started works inside its data folder, which is this test's alone."""
        for process in psutil.process_iter(["cwd"]):
            if (process.info["cwd"] or "").startswith(f"{self.home}/"):
                with suppress(psutil.NoSuchProcess):
                    process.kill()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    home = tmp_path_factory.mktemp("original") / "data"
    subprocess.run([HOBIT, "restore", FIRST], env=os.environ | {"HOBIT_HOME": str(home)}, check=True)
    return home


@pytest.fixture
def trial(original, tmp_path):
    subprocess.run(["cp", "-a", original, tmp_path / "data"], check=True)
    (tmp_path / "disk").mkdir()
    trial = Trial(tmp_path / "data", tmp_path / "disk" / "archive")
    yield trial
    trial.end_all()


@pytest.fixture
def archiving(trial, monkeypatch):
    @contextmanager
    def run(**variables):
        with monkeypatch.context() as patch:
            for name, value in {"HOBIT_ARCHIVE": str(trial.archive.path), **variables}.items():
                patch.setenv(name, value)
            with services.running(trial.home):
                yield

    return run


@pytest.fixture
def restore(trial, hobit, tmp_path):
    def run(name, *options, archive=None):
        copy = Trial(tmp_path / name, trial.archive.path)
        return copy, hobit("restore", archive or trial.archive.path, *options, HOBIT_HOME=str(copy.home))

    return run


def test_deleting_the_data_folder_under_load_loses_no_acknowledged_save_or_draw(trial, hobit, tmp_path):
    key = tmp_path / "key"
    public = hobit("backup_key", "--out", key).stdout.strip().partition("=")[2]
    secret = (trial.home / "audit" / "key").read_bytes()
    variables = {
        "HOBIT_HOME": str(trial.home),
        "HOBIT_ARCHIVE": str(trial.archive.path),
        "HOBIT_BACKUP_KEY": public,
    }
    output = tmp_path / "acknowledged"
    with output.open("w") as file:
        load = subprocess.Popen(
            [sys.executable, "-m", "tests.operations.backups.load"], env=os.environ | variables, stdout=file
        )
    try:
        eventually(lambda: output.read_text().count("draw") >= 3 or load.poll())
        trial.query("SELECT pg_switch_wal()")
        eventually(
            lambda: (
                (output.read_text().count("draw") >= 8 and any(trial.archive.wal.glob("*.age")))
                or load.poll()
            )
        )
        # On a busy machine the load may have begun before the archive had its first base backup.
        trial.reaches("in step")
        assert load.poll() is None
        while trial.home.exists():
            shutil.rmtree(trial.home, ignore_errors=True)
        with suppress(subprocess.TimeoutExpired):
            load.wait(3)
    finally:
        load.kill()
        load.wait()

    in_the_clear = {path.name for path in contents(trial.archive.path) if path.suffix != ".age"}
    [partial] = [name for name in in_the_clear if name.endswith(".partial")]
    pledge = trial.archive.pledge(trial.archive.summary().token).name
    assert in_the_clear == {"archive.json", "checkpoints", "newest.sha256", pledge, partial}
    assert "is encrypted. Give the file" in hobit("restore", trial.archive.path).stderr
    done = hobit("restore", trial.archive.path, "--key", key)
    assert (done.returncode, done.stderr) == (0, "")
    assert "audit entries are intact" in done.stdout
    assert "was in step when it was last written" in done.stdout
    assert (trial.home / "audit" / "key").read_bytes() == secret
    with services.running(trial.home):
        draws = trial.query("SELECT 'draw ' || subject_id || ' ' || arm FROM randomization_assignment")
        saves = trial.query(
            "SELECT 'save ' || subject_id || ' ' || (values->>'education_years') FROM crfs_record"
        )
    assert set(output.read_text().splitlines()) <= {line for (line,) in draws + saves}


def test_a_chosen_time_is_restored_and_neither_the_copy_nor_damage_passes_unnoticed(
    trial, archiving, restore, hobit, tmp_path
):
    study = trial.home / "study" / "study.toml"
    as_installed = study.read_text()
    with archiving():
        trial.reaches("in step")
        # An amendment that the trial never started with.
        study.write_text(as_installed.replace("max_subjects = 200", "max_subjects = 201"))
        eventually(lambda: len(trial.archive.file_sets()) == 2, seconds=30)
        study.write_text(as_installed.replace("max_subjects = 200", "max_subjects = 202"))
        trial.note("note before")
        chosen = datetime.now(UTC)
        trial.query("SELECT pg_switch_wal()")
        trial.note("note after")
        assert hobit("verify_audit").returncode == 0
    before = contents(trial.archive.path)

    copy, done = restore("chosen", "--until", chosen.isoformat())
    assert (done.returncode, done.stderr) == (0, "")
    assert f"as of {chosen:%Y-%m-%d %H:%M:%S} UTC" in done.stdout
    assert copy.notes() == ["note before"]
    assert (copy.home / "study" / "study.toml").read_text() == as_installed
    assert "already holds a trial" in restore("chosen")[1].stderr
    assert "reaches back only to" in restore("early", "--until", "2020-01-01T00:00Z")[1].stderr

    # The copy is started with the old setting, as it would be after a disaster.
    assert (
        hobit("verify_audit", HOBIT_HOME=str(copy.home), HOBIT_ARCHIVE=str(trial.archive.path)).returncode
        == 0
    )
    assert "before it was restored or copied" in copy.archiver.status().problem
    assert contents(trial.archive.path) == before

    copy, done = restore("later", "--until", datetime.now(UTC).isoformat())
    assert "was complete when hobit stopped" in done.stdout
    assert copy.notes() == ["note before", "note after"]

    [partial] = trial.archive.incoming.glob("*.partial")
    base = trial.archive.bases()[0].path
    for path, content, said in [
        (partial, bytes(len(before[partial])), "breaks off at"),
        (base, before[base][:-4], "is damaged"),
    ]:
        path.write_bytes(content)
        copy, done = restore("damaged")
        assert said in done.stderr
        assert {path.name for path in copy.home.iterdir()} <= {
            "locks",
            "logs",
            "mail",
            "secret-key",
            "sockets",
        }


def test_the_trial_goes_on_whatever_happens_to_the_archive_and_archiving_resumes(trial, archiving, restore):
    with archiving():
        trial.reaches("in step")

        trial.receiver().kill()
        assert trial.note("note killed") < 5
        trial.reaches("in step")

        trial.receiver().suspend()
        assert 1.5 < trial.note("note frozen") < 5
        assert "receiver failed" in trial.reaches("behind").problem
        assert trial.reaches("in step").last_trouble_began

        # Nothing is left to release commits but the command itself, which then acts as the supervisor does.
        trial.receiver().suspend()
        trial.process().kill()
        assert 1.5 < trial.note("note unattended") < 5
        services.start_missing(trial.home)
        trial.reaches("behind")
        trial.reaches("in step")

        # The disk is unmounted, and the database gives up the WAL that it kept for the receiver.
        disk = trial.archive.path.parent
        away = disk.rename(disk.with_name("away"))
        trial.archive.path.mkdir(parents=True)
        eventually(lambda: "Mount its disk" in trial.archiver.status().problem)
        assert trial.query("SHOW max_slot_wal_keep_size") == [("1GB",)]
        trial.query("ALTER SYSTEM SET max_slot_wal_keep_size = '16MB'")
        trial.query("SELECT pg_reload_conf()")
        for _ in range(4):
            assert trial.note("note away") < 1.5
            trial.query("SELECT pg_switch_wal()")
        trial.query("CHECKPOINT")
        assert trial.query("SELECT wal_status FROM pg_replication_slots") == [("lost",)]
        assert list(trial.archive.path.iterdir()) == []
        shutil.rmtree(disk)
        away.rename(disk)
        trial.reaches("in step")
        assert len(trial.archive.bases()) == 2

        # The disk is full: the receiver is cut short in the next segment that it begins.
        last_safe = datetime.now(UTC)
        trial.note("note last")
        trial.reaches("in step")
        unlimited = trial.process().rlimit(psutil.RLIMIT_FSIZE)
        for process in (trial.process(), trial.receiver()):
            process.rlimit(psutil.RLIMIT_FSIZE, (1 << 20, unlimited[1]))
        trial.query("SELECT pg_switch_wal()")
        assert trial.note("note full") < 5
        trial.reaches("behind")
        eventually(lambda: trial.archive.summary().state == "behind")
        copy, done = restore("behind")
        trial.process().rlimit(psutil.RLIMIT_FSIZE, unlimited)
        trial.reaches("in step")

    assert (done.returncode, done.stderr) == (0, "")
    assert "THE ARCHIVE WAS BEHIND" in done.stdout
    assert re.search(r"as of (.{19})", done.stdout)[1] >= f"{last_safe:%Y-%m-%d %H:%M:%S}"
    assert copy.notes() == trial.notes()[:-1]


def test_after_a_change_of_key_the_new_key_alone_restores_everything(trial, archiving, restore, tmp_path):
    old_key = PrivateKey.generate()
    new_key = PrivateKey.generate()
    with archiving(HOBIT_BACKUP_KEY=str(old_key.to_public())):
        trial.reaches("in step")
        trial.note("note old")
    with archiving(HOBIT_BACKUP_KEY=str(new_key.to_public())):
        eventually(lambda: len(trial.archive.bases()) == 2, seconds=60)
        trial.note("note new")
    assert trial.archive.received() == []

    key_file = tmp_path / "key"
    key_file.write_text(str(old_key))
    assert "encrypted to another key" in restore("old", "--key", key_file)[1].stderr
    key_file.write_text(str(new_key))
    copy, done = restore("new", "--key", key_file)
    assert (done.returncode, done.stderr) == (0, "")
    assert "was complete when hobit stopped" in done.stdout
    assert copy.notes() == ["note old", "note new"]


def test_a_disk_that_hangs_delays_one_commit_and_raises_the_alarm(trial, archiving, settings, tmp_path):
    settings.HOBIT_HOME = trial.home
    settings.HOBIT_ARCHIVE = trial.archive.path
    # Whoever opens a pipe that nobody writes to waits, as on a dead mount.
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    hanging_rm = tmp_path / "programs" / "rm"
    hanging_rm.parent.mkdir()
    hanging_rm.write_text(f"#!/bin/sh\ncd '{trial.home}/logs' && exec sleep 20\n")
    hanging_rm.chmod(0o700)
    with archiving(PATH=f"{hanging_rm.parent}:{os.environ['PATH']}"):
        trial.reaches("in step")
        trial.process().suspend()
        summary = trial.archive.summary_file.rename(tmp_path / "summary")
        trial.archive.summary_file.symlink_to(pipe)
        trial.receiver().suspend()
        assert 1.5 < trial.note("note waits") < 6
        assert trial.note("note free") < 1.5
        with clock.pretend(clock.now() + alarm.SILENT):
            assert "The archiver does not answer" in alarm.archive_status().problem

        # The supervisor replaces the silent archiver. The new one hangs too, and holds nothing up.
        def replace_silent_archiver():
            silent = trial.process()
            long_ago = (datetime.now(UTC) - timedelta(minutes=1)).timestamp()
            os.utime(trial.archiver.lock, (long_ago, long_ago))
            services.start_missing(trial.home)
            assert trial.process().pid != silent.pid

        replace_silent_archiver()
        writer = eventually(lambda: open_if_awaited(pipe), seconds=60)
        assert trial.note("note still free") < 1.5
        summary.replace(trial.archive.summary_file)
        replace_silent_archiver()
        os.close(writer)
        assert trial.reaches("in step").last_trouble_began
        assert trial.archive.corrected_summary().state == "in step"


def open_if_awaited(pipe):
    with suppress(OSError):
        return os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
    return None


def test_a_command_without_the_setting_does_not_hang_after_a_crash(trial, hobit):
    with services.running(trial.home):
        trial.query("ALTER SYSTEM SET synchronous_standby_names = 'hobit_archive'")
    assert hobit("verify_audit").returncode == 0
    assert "hobit_archive" not in trial.server.altered_settings.read_text()
