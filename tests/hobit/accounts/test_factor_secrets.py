import json
import shutil

import pytest
from django.contrib.sessions.models import Session
from django.db import IntegrityError, connection
from hypothesis import given
from hypothesis import strategies as st

from hobit.accounts.actions.second_factor import check_code
from hobit.accounts.factor_secrets import UnreadableSecret, decrypt, encrypt
from hobit.accounts.models import SecondFactor, User
from hobit.audit.actions import shell_user
from hobit.audit.models import AuditEntry
from hobit.audit.verification import verify
from hobit.database.queries import fetch
from hobit.errors import HobitError
from operations.backups import restoring
from operations.backups.archive import opened
from operations.backups.taking import write_backup
from operations.installation import apply_migrations
from tests.helpers import PASSWORD
from tests.hobit.accounts.steps import (
    SECRET,
    code_for,
    give_code,
    give_password,
    is_signed_in,
    key_on,
    with_second_factor,
)
from tests.hobit.test_audit import sql
from tests.operations.backups.files import FIRST
from tests.operations.conftest import move  # noqa: F401


def test_a_secret_comes_back_only_whole_and_for_its_own_user(database):
    @given(st.text("ABZ27", min_size=1), st.integers(1, 10**9))
    def holds(secret, user_id):
        stored = encrypt(secret, user_id)
        assert decrypt(stored, user_id) == secret
        assert stored != encrypt(secret, user_id)
        for damaged, holder in ((stored, user_id + 1), (stored[:-4], user_id), (secret, user_id)):
            with pytest.raises(UnreadableSecret):
                decrypt(damaged, holder)

    holds()


def test_the_stored_format_never_changes(settings, tmp_path):
    settings.HOBIT_HOME = tmp_path
    (tmp_path / "secret-key").write_text("k" * 50)
    assert (
        decrypt("aes-gcm:AlYK1t6mZeuuBgSYhnh3uVsdyFExaakvSsUzVIRmo6ZB0F9tEVSEj7+q8uCnZhM1U67zK83lSQGOyC4D", 7)
        == SECRET
    )


def test_neither_the_table_nor_a_session_holds_a_secret(browse):
    page = browse("coordinator").post("/accounts/me/second-factor/", {"present_password": PASSWORD})
    secret = key_on(page)
    assert secret not in json.dumps(Session.objects.get().get_decoded())
    give_code(page, code_for(secret))
    assert secret not in SecondFactor.objects.get().secret


@pytest.mark.parametrize("key", ["another " * 8, None], ids=["wrong", "missing"])
def test_without_the_right_key_the_page_says_so_and_a_recovery_code_works(
    key, coordinator, settings, tmp_path
):
    recovery_codes = with_second_factor(coordinator)
    settings.HOBIT_HOME = tmp_path
    if key:
        (tmp_path / "secret-key").write_text(key)
    page = give_code(give_password("coordinator"), code_for())
    assert "secret-key" in page.text
    assert not is_signed_in(page.client)
    assert AuditEntry.objects.filter(operation="second_factor_failed").count() == 1
    assert is_signed_in(give_code(page, recovery_codes[0]).client)


def test_without_a_key_a_new_second_factor_is_refused_in_words(real_trial, settings, tmp_path):
    settings.HOBIT_HOME = tmp_path
    assert "secret-key cannot be read" in give_password("coordinator").text


@pytest.mark.long
def test_a_restored_backup_has_working_second_factors(coordinator, move, tmp_path, settings):  # noqa: F811
    with_second_factor(coordinator)
    write_backup(tmp_path / "backup.zip")
    # A restore changes this setting. Naming it has it put back afterward.
    settings.HOBIT_STUDY = settings.HOBIT_STUDY
    move()
    assert restoring.restore(tmp_path / "backup.zip", by=shell_user()).problems == []
    check_code(user=coordinator, code=code_for(), address="")


@pytest.mark.long
def test_an_upgrade_encrypts_the_secrets_of_the_first_release_and_the_trail_stays_intact(move, settings):  # noqa: F811
    home = move()
    home.mkdir()
    with opened(FIRST) as archive:
        restoring._load(archive, FIRST.name, shell_user(), lambda text: None)
    for removed_at in ("now()", "NULL"):
        sql(
            "INSERT INTO accounts_secondfactor (user_id, secret, last_step, recovery_hashes, added_at, removed_at) "
            f"VALUES (1, '{SECRET}', 0, '[]', now(), {removed_at})"
        )
    settings.HOBIT_STUDY = home / "study"

    settings.HOBIT_HOME = shutil.copytree(home, home.with_name("other"), ignore=lambda *_: ["audit"])
    with pytest.raises(HobitError, match="not this database's data folder"):
        apply_migrations()
    settings.HOBIT_HOME = home
    apply_migrations()

    assert [decrypt(factor.secret, 1) for factor in SecondFactor.objects.all()] == [SECRET, SECRET]
    check_code(user=User.objects.get(pk=1), code=code_for(), address="")
    assert fetch("SELECT FROM audit_entry AS entry WHERE entry::text ~ %s", f"{SECRET}|aes-gcm") == []
    assert verify().problems == []
    with pytest.raises(IntegrityError, match="frozen"):
        sql("UPDATE accounts_secondfactor SET secret = 'other'")

    # Nor is the old row left in the table's file, which only the superuser can read.
    connection.close()
    connection.settings_dict["USER"] = "hobit"
    sql("CHECKPOINT")
    [(file,)] = fetch("SELECT pg_read_binary_file(pg_relation_filepath('accounts_secondfactor'))")
    assert b"aes-gcm:" in bytes(file)
    assert SECRET.encode() not in bytes(file)
