"""What is refused leaves no trace, not even the data folder."""

import fcntl
import os
from random import Random
from zipfile import ZipFile

import pytest
from django.core.management import call_command

from hobit.audit.models import AuditEntry
from hobit.embedded import services
from hobit.errors import HobitError
from tests.operations.backups.files import FIRST, contents, rewritten

WHOLE = FIRST.read_bytes()


@pytest.fixture
def refusal(home):
    def of(path):
        with pytest.raises(HobitError) as caught:
            call_command("restore", path)
        assert not home.exists()
        return str(caught.value)

    return of


def test_a_backup_with_any_byte_changed_is_refused(refusal, tmp_path):
    file = tmp_path / "backup"
    size = len(WHOLE)
    file.write_bytes(WHOLE)
    # The ends hold what the archive's own checksums do not cover.
    places = [*range(40), *range(size - 130, size), *Random(1).sample(range(size), 60)]
    with file.open("r+b", buffering=0) as damaged:
        for place in places:
            os.pwrite(damaged.fileno(), bytes([WHOLE[place] ^ 1 << place % 8]), place)
            assert "damaged" in refusal(file)
            os.pwrite(damaged.fileno(), WHOLE[place : place + 1], place)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"site,age\n1,34\n", "is not a hobit backup"),
        (b"PK\x05\x06" + bytes(18), "is not a hobit backup"),
        (WHOLE[:-1], "its end is missing"),
        (WHOLE[: len(WHOLE) // 2], "its end is missing"),
        (WHOLE + b"\n", "its end is missing or damaged"),
        (WHOLE[1000:], "checksum does not match"),
        (WHOLE[-86:], "checksum does not match"),
        (WHOLE[-86:-40], "checksum does not match"),
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_a_file_that_is_cut_short_or_no_backup_is_refused(refusal, tmp_path, content, message):
    (tmp_path / "backup").write_bytes(content)
    assert message in refusal(tmp_path / "backup")


def test_a_folder_a_pipe_and_a_missing_file_are_refused(refusal, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "is a folder or a device" in refusal(tmp_path)
    assert "is a folder or a device" in refusal(tmp_path / "pipe")
    assert "No such file" in refusal(tmp_path / "absent")


@pytest.mark.parametrize(
    "name", ["manifest.json", "audit/checkpoints", "tables/randomization_assignment.tsv"]
)
def test_a_backup_that_lacks_a_member_is_refused(refusal, tmp_path, name):
    assert name in refusal(rewritten(tmp_path / "backup", lambda members, _: members.pop(name)))


def test_a_backup_that_lacks_rows_is_refused(refusal, tmp_path):
    emptied = {"tables/randomization_assignment.tsv": b""}
    assert "has 0 rows instead of 4" in refusal(
        rewritten(tmp_path / "backup", lambda members, _: members.update(emptied))
    )


@pytest.mark.parametrize(
    "name", ["../a.toml", "{folder}/a.toml", "study/../../a.toml", "study/../a.toml", "postgres/data/a"]
)
def test_a_member_that_would_land_elsewhere_is_refused(refusal, tmp_path, name):
    def add(members, manifest):
        members[name.format(folder=tmp_path)] = b"text"
        manifest["files"].append(name.format(folder=tmp_path))

    assert "does not belong in a backup" in refusal(rewritten(tmp_path / "backup", add))
    assert list(tmp_path.iterdir()) == [tmp_path / "backup"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda manifest: manifest.update(format=2, database=None), "from a newer release"),
        (lambda manifest: manifest.update(release="999.0.0"), "from a newer release of hobit (999.0.0)"),
        (
            lambda manifest: manifest["database"]["migrations"].append(["crfs", "9999_later"]),
            "from a newer release",
        ),
        (lambda manifest: manifest.pop("database"), "is damaged"),
    ],
)
def test_a_backup_that_this_release_cannot_read_is_refused(refusal, tmp_path, change, message):
    assert message in refusal(rewritten(tmp_path / "backup", lambda _, manifest: change(manifest)))


def test_a_variable_that_would_override_the_backups_key_or_study_is_refused(
    refusal, monkeypatch, settings, tmp_path
):
    monkeypatch.setenv("HOBIT_AUDIT_KEY", "k" * 32)
    assert "HOBIT_AUDIT_KEY is not the key" in refusal(FIRST)
    monkeypatch.delenv("HOBIT_AUDIT_KEY")
    settings.HOBIT_STUDY = settings.HOBIT_STUDY.with_name("boost3")
    monkeypatch.setenv("HOBIT_STUDY", str(settings.HOBIT_STUDY))
    assert "is not the study in this backup" in refusal(FIRST)


def test_an_external_database_that_holds_a_trial_is_refused(committing, refusal, monkeypatch):
    monkeypatch.setenv("DATABASE_URL", committing["DATABASE_URL"])
    before = AuditEntry.objects.count()
    assert "already holds a trial" in refusal(FIRST)
    assert AuditEntry.objects.count() == before


def test_a_data_folder_that_holds_a_trial_is_refused(committing, settings):
    key = (settings.HOBIT_HOME / "secret-key").read_text()
    with pytest.raises(HobitError, match="already holds a trial"):
        call_command("restore", FIRST)
    assert (settings.HOBIT_HOME / "secret-key").read_text() == key


def test_a_data_folder_whose_database_is_elsewhere_keeps_its_later_checkpoints(home):
    with ZipFile(FIRST) as members:
        members.extractall(home, ["audit/key", "audit/checkpoints"])
    with (home / "audit" / "checkpoints").open("a") as file:
        file.write("later\n")
    before = contents(home)
    with pytest.raises(HobitError, match="holds another audit/checkpoints"):
        call_command("restore", FIRST)
    assert contents(home) == before


def test_a_data_folder_that_is_being_served_is_refused(home):
    services.prepare_home(home)
    with (home / "locks" / "server").open("w") as lock, pytest.raises(HobitError, match="is serving"):
        fcntl.flock(lock, fcntl.LOCK_SH)
        call_command("restore", FIRST)
    assert not (home / "postgres").exists()
