from datetime import UTC, datetime, timedelta

import pytest

from hobit import clock
from hobit.celery import app
from hobit.outbox.models import Mail
from operations.backups import nightly
from operations.backups.archive import opened
from operations.backups.models import Backup
from operations.backups.selectors import current_nightly_failure, last_backup
from operations.backups.tasks import back_up_nightly
from tests.helpers import at_once

NIGHT = datetime(2026, 3, 18, 8, tzinfo=UTC)


@pytest.fixture
def folder(committing, settings, tmp_path):
    settings.HOBIT_BACKUPS = tmp_path / "disk" / "backups"
    settings.HOBIT_BACKUPS.parent.mkdir()
    return settings.HOBIT_BACKUPS


def sweep(**later):
    with clock.pretend(NIGHT + timedelta(**later)):
        back_up_nightly()


def times(folder):
    return [path.stem[-16:] for path in sorted(folder.iterdir())]


def test_beat_asks_for_the_backup():
    assert app.conf.beat_schedule["operations.backups.tasks.back_up_nightly"]["schedule"] == 900


def test_each_night_gets_one_backup_whoever_asks_and_a_missed_one_is_caught_up(folder):
    assert at_once([sweep, sweep]) == [None, None]
    sweep(hours=23, minutes=59)
    assert times(folder) == ["20260318T080000Z"]
    sweep(days=3, hours=7)
    assert times(folder) == ["20260318T080000Z", "20260321T150000Z"]
    with opened(folder / last_backup().file_name) as archive:
        assert archive.sha256 == last_backup().sha256
    assert (Backup.objects.count(), folder.stat().st_mode & 0o777) == (2, 0o700)


def test_seven_days_four_weeks_and_twelve_months_are_kept():
    backups = [
        Backup(taken_at=(at := NIGHT - timedelta(days)), file_name=f"{at:%y%m%d}") for days in range(800)
    ]
    outdated = {backup.file_name for backup in nightly.outdated(backups)}
    kept = {backup.file_name for backup in backups} - outdated
    days = "260318 260317 260316 260315 260314 260313 260312"
    sundays = "260308 260301"
    months = "260228 260131 251231 251130 251031 250930 250831 250731 250630 250531 250430"
    assert kept == set(f"{days} {sundays} {months}".split())
    assert nightly.outdated(backups[-7:]) == []


def test_only_its_own_unchanged_files_are_removed_and_only_after_a_good_backup(folder, monkeypatch):
    sweep()
    changed = folder / last_backup().file_name
    changed.write_text("Something else now")
    sweep(days=1)
    good = folder / last_backup().file_name
    copy = folder / good.name.replace("20260319", "20200101")
    copy.write_bytes(good.read_bytes())
    (folder / f".{good.name}.0123.partial").touch()
    monkeypatch.setattr(nightly, "RETENTION", [(1, datetime.date)])
    monkeypatch.setenv("HOBIT_AUDIT_KEY", "k" * 32)
    sweep(days=400)
    assert "is not the one that sealed" in current_nightly_failure().problem
    assert set(folder.iterdir()) == {changed, copy, good}
    monkeypatch.delenv("HOBIT_AUDIT_KEY")
    sweep(days=401)
    assert set(folder.iterdir()) == {changed, copy, folder / last_backup().file_name}


def test_a_failure_is_tried_again_hourly_and_mailed_to_administrators_once_a_night(folder):
    folder.parent.rmdir()
    for minutes in (0, 15, 60):
        sweep(minutes=minutes)
    assert (Backup.objects.count(), last_backup()) == (2, None)
    assert current_nightly_failure().problem == f"Cannot use {folder}: No such file or directory."
    mail = Mail.objects.get(title__contains="backup failed")
    assert mail.recipient == "administrator@example.invalid"
    assert current_nightly_failure().problem in mail.body
    assert "There is no good backup yet." in mail.body
    folder.parent.mkdir()
    sweep(hours=2)
    assert (current_nightly_failure(), last_backup().taken_at) == (None, NIGHT + timedelta(hours=2))
