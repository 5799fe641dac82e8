"""The archive's alarm and pruning, and the weekly restore test."""

from datetime import timedelta

import psutil
import pytest
from django.db import transaction

from hobit import clock
from hobit.audit.actions import WORKER
from hobit.embedded.archiver import Archiver, Status
from hobit.errors import HobitError
from hobit.outbox.models import Mail
from operations.backups import restore_testing
from operations.backups.actions import record_backup
from operations.backups.continuous import base_backups
from operations.backups.continuous.claim import Claim
from operations.backups.continuous.folder import STAMP, ArchiveFolder
from operations.backups.encryption import PrivateKey
from operations.backups.models import Backup, RestoreTest
from operations.backups.selectors import last_backup, last_restore_test
from operations.backups.tasks import prove_backup_weekly, watch_archive
from operations.health.checks import stored_items
from tests.helpers import behind_the_triggers
from tests.operations.backups.files import contents


def health(name):
    return next((item for item in stored_items() if item.name == name), None)


def later(**duration):
    return clock.pretend(clock.now() + timedelta(**duration))


@pytest.fixture
def report(database, home, settings, tmp_path):
    home.mkdir()
    settings.HOBIT_ARCHIVE = tmp_path / "archive"
    return lambda **status: Archiver(home, home).report(Status(folder=str(settings.HOBIT_ARCHIVE), **status))


def test_an_archive_that_is_behind_fails_health_and_is_mailed_once(report):
    report(state="in step", complete_until=clock.now())
    watch_archive()
    assert (health("archive").state, Mail.objects.count()) == ("ok", 0)
    trouble = {"last_trouble": "The disk is full.", "last_trouble_began": clock.now()}
    report(state="behind", problem="The disk is full.", **trouble)
    watch_archive()
    assert (health("archive").state, health("archive").label) == ("failing", "Continuous archive")
    report(state="in step", **trouble)
    watch_archive()
    mail = Mail.objects.get()
    assert (mail.recipient, health("archive").state) == ("administrator@example.invalid", "ok")
    assert "The disk is full." in mail.body


def test_trouble_that_is_over_and_a_silent_archiver_are_mailed_too(report):
    report(state="in step", last_trouble="It froze.", last_trouble_began=clock.now())
    watch_archive()
    assert "has caught up since" in Mail.objects.get().body
    with later(seconds=20):
        watch_archive()
        assert health("archive").state == "failing"
    assert "The archiver does not answer" in Mail.objects.latest("pk").body


def test_no_other_data_folder_can_claim_an_archive(home, settings, tmp_path):
    folder = ArchiveFolder(tmp_path / "archive")
    home.mkdir()
    claim = Claim(folder, wal_position=5)
    claim.summary.wal_position = 9
    folder.write_summary(claim.summary)
    with pytest.raises(HobitError, match="Another data folder is archiving"):
        Claim(folder, wal_position=9)
    claim.close()
    # The data folder was rolled back.
    with pytest.raises(HobitError, match="before it was restored or copied"):
        Claim(folder, wal_position=8)
    tokens = home / "archiving" / "tokens.json"
    outdated = tokens.read_bytes()
    Claim(folder, wal_position=9).close()
    before = contents(folder.path)
    tokens.write_bytes(outdated)
    with pytest.raises(HobitError, match="before it was restored or copied"):
        Claim(folder, wal_position=99)
    tokens.unlink()
    with pytest.raises(HobitError, match="another trial"):
        Claim(folder, wal_position=99)
    with pytest.raises(HobitError, match="holds other files"):
        Claim(ArchiveFolder(tmp_path), wal_position=0)
    assert contents(folder.path) == before


def test_pruning_keeps_what_the_seven_newest_base_backups_need(tmp_path):
    folder = ArchiveFolder(tmp_path)
    for part in (folder.base, folder.wal, folder.files, folder.incoming):
        part.mkdir()
    days = [clock.now() + timedelta(day) for day in range(10)]
    for number, day in enumerate(days):
        (folder.base / f"{day:{STAMP}}-{250 + 2 * number}.tar.gz").touch()
    for day in (days[0], days[1], days[8]):
        (folder.files / f"{day:{STAMP}}.zip.gz").touch()
    for number in range(250, 270):
        (folder.wal / f"00000001{number // 256:08X}{number % 256:08X}.gz").touch()
    base_backups.prune(folder)
    assert [base.finished_at for base in folder.bases()] == days[3:]
    assert sorted(folder.segments()) == list(range(256, 270))
    assert [path.name for path in folder.file_sets()] == [
        f"{day:{STAMP}}.zip.gz" for day in (days[1], days[8])
    ]
    assert base_backups.can_be_restored(folder, current_segment=270)
    assert not base_backups.can_be_restored(folder, current_segment=271)


@pytest.fixture
def after_a_night(committing, settings, tmp_path):
    settings.HOBIT_BACKUPS = tmp_path / "backups"
    prove_backup_weekly()
    assert health("restore") is None
    record_backup(backup=Backup(taken_at=clock.now(), nightly=True), by=WORKER)


@pytest.mark.long
def test_the_weekly_test_restores_an_encrypted_backup_and_leaves_nothing(
    after_a_night, subject, committing, settings, monkeypatch
):
    settings.HOBIT_BACKUP_KEYS = [str(PrivateKey.generate().to_public())]
    # If the copy were given this, it would find a trial there and refuse.
    monkeypatch.setenv("DATABASE_URL", committing["DATABASE_URL"])
    mail = Mail.objects.count()
    prove_backup_weekly()
    assert (last_restore_test().problem, health("restore").state) == ("", "ok")
    assert [path.name for path in settings.HOBIT_BACKUPS.iterdir()] == [last_restore_test().file_name]
    assert last_backup().file_name.endswith(".zip.age")
    assert Mail.objects.count() == mail
    scratch = restore_testing.scratch_folder()
    assert not scratch.exists()
    assert not [found for found in psutil.process_iter(["cwd"]) if str(scratch) in (found.info["cwd"] or "")]
    with later(days=6):
        prove_backup_weekly()
    assert RestoreTest.objects.count() == 1
    with later(days=10):
        assert health("restore").state == "failing"


@pytest.mark.long
def test_a_backup_that_does_not_verify_fails_the_weekly_test_without_naming_a_subject(after_a_night, subject):
    with transaction.atomic():
        behind_the_triggers("UPDATE randomization_assignment SET arm = arm % 8 + 1")
    prove_backup_weekly()
    assert last_restore_test().problem == "Its audit trail or its randomization does not verify."
    assert health("restore").state == "failing"
    assert (
        Mail.objects.get(title__contains="could not be restored").recipient == "administrator@example.invalid"
    )
    assert not restore_testing.scratch_folder().exists()
