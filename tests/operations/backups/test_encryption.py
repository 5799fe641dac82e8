import errno
import hashlib
import io
from random import Random

import pytest
from django.core import checks
from django.core.management import CommandError, call_command

from hobit.config import environment
from hobit.errors import HobitError
from operations.backups import encryption
from operations.backups.archive import opened
from operations.backups.selectors import last_backup
from tests.operations.backups.files import FIRST
from tests.operations.editions.steps import run


@pytest.fixture
def key(tmp_path, settings):
    """The private key's file. Its public key is the server's."""
    said = io.StringIO()
    call_command("backup_key", "--out", tmp_path / "key", stdout=said, stderr=io.StringIO())
    settings.HOBIT_BACKUP_KEYS = [said.getvalue().strip().removeprefix("HOBIT_BACKUP_KEY=")]
    return tmp_path / "key"


@pytest.fixture
def encrypted(key, tmp_path):
    with FIRST.open("rb") as source, (tmp_path / "backup.age").open("wb") as target:
        encryption.encrypt(source, target, encryption.public_keys())
    return tmp_path / "backup.age"


def deployment_messages():
    return {
        message.id: message.msg
        for message in checks.run_checks(tags=["security"], include_deployment_checks=True)
    }


def test_a_private_key_is_its_owners_alone_and_never_overwritten(key):
    before = key.read_bytes()
    with pytest.raises(HobitError, match="it exists"):
        run("backup_key", "--out", key)
    assert key.read_bytes() == before
    assert key.stat().st_mode & 0o777 == 0o600


def test_a_backup_opens_only_with_the_private_key_and_replaces_only_a_backup(
    committing, key, encrypted, tmp_path
):
    file = tmp_path / "new"
    run("backup", "--out", file)
    assert "It is encrypted" in run("backup", "--out", file)
    assert b"manifest.json" not in file.read_bytes()
    with opened(file, encryption.read_private_keys(key)) as archive:
        assert "audit/key" in archive.manifest.files
        assert archive.sha256 == last_backup().sha256 == hashlib.sha256(file.read_bytes()).hexdigest()
    with pytest.raises(HobitError, match="exists and is not a backup"):
        run("backup", "--out", encrypted)


def test_an_encrypted_backup_that_is_cut_or_altered_anywhere_is_refused(encrypted, key, home):
    whole = encrypted.read_bytes()
    for place in [*range(0, 200, 9), len(whole) - 1, *Random(1).sample(range(len(whole)), 15)]:
        altered = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for content in (whole[:place], altered):
            encrypted.write_bytes(content)
            with pytest.raises(HobitError, match=r"damaged|is empty|another key"):
                run("restore", encrypted, "--key", key)
    assert not home.exists()


def test_a_missing_or_wrong_key_and_a_useless_time_are_named(encrypted, key, home, tmp_path):
    (tmp_path / "other").write_text(str(encryption.PrivateKey.generate()))
    for options, said in [
        ([], "is encrypted. Give the file"),
        (["--key", tmp_path / "other"], "encrypted to another key"),
        (["--key", encrypted], "holds no private key"),
        (["--key", tmp_path / "absent"], "Cannot read the key"),
        (["--until", "2026-01-01T00:00Z"], "A backup holds one instant"),
        (["--until", "2026-01-01 00:00"], "needs a time and a zone"),
        (["--until", "2999-01-01T00:00Z"], "in the future"),
        (["--until", "yesterday"], "is not a time"),
    ]:
        with pytest.raises((HobitError, CommandError), match=said):
            run("restore", encrypted, *options)
    assert not home.exists()


def test_a_disk_that_fills_at_the_last_byte_is_noticed(key):
    class Full(io.BytesIO):
        def write(self, content):
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        encryption.encrypt(io.BytesIO(b"short"), Full(), encryption.public_keys())


def test_the_deployment_check_warns_of_backups_in_the_clear_and_refuses_useless_settings(
    key, settings, monkeypatch
):
    assert "hobit.W010" not in deployment_messages()
    settings.HOBIT_BACKUP_KEYS = ["age1" + "q" * 58]
    assert "typing mistake" in deployment_messages()["hobit.E001"]
    settings.HOBIT_BACKUP_KEYS = []
    settings.HOBIT_ARCHIVE = settings.HOBIT_HOME / "archive"
    assert "backups and the archive" in deployment_messages()["hobit.W010"]
    assert "inside the data folder" in deployment_messages()["hobit.E001"]
    monkeypatch.setenv("HOBIT_BACKUP_KEY", key.read_text().splitlines()[1])
    with pytest.raises(HobitError, match="should be a public key") as caught:
        environment.backup_keys()
    assert "SECRET" not in str(caught.value)
