import pytest
from django.core.management import call_command

from hobit.errors import HobitError
from hobit.startup.deployment_checks import deployment_check, require_durable_database, require_safe_settings
from operations.backups.encryption import PrivateKey


@pytest.fixture
def keys(settings, tmp_path):
    settings.HOBIT_HOME = tmp_path
    settings.SECRET_KEY_FILE = tmp_path / "secret-key"
    (tmp_path / "audit").mkdir()
    files = [settings.SECRET_KEY_FILE, tmp_path / "audit" / "key"]
    for file in files:
        file.touch(mode=0o600)
    return files


def test_the_default_settings_pass_djangos_deployment_checks_and_our_own(keys, capsys, monkeypatch, settings):
    settings.HOBIT_BACKUP_KEYS = [str(PrivateKey.generate().to_public())]
    monkeypatch.delenv("DJANGO_ALLOW_ASYNC_UNSAFE")
    call_command("check", deploy=True, fail_level="WARNING")
    assert "no issues (0 silenced)" in capsys.readouterr().out
    require_safe_settings()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"HOBIT_URL": "http://trial.example.invalid"}, "HOBIT_URL is plain HTTP"),
        (
            {"EMAIL_HOST": "mail.example.invalid", "EMAIL_HOST_PASSWORD": "secret"},
            "SMTP_URL would send its password",
        ),
        ({"SECRET_KEY": "changeme"}, "secret-key is too weak"),
        ({"DEBUG": True}, "DEBUG"),
        ({"SESSION_COOKIE_SECURE": False}, "SESSION_COOKIE_SECURE"),
    ],
)
def test_an_unsafe_setting_is_refused_by_name(changes, reason, keys, settings):
    for name, value in changes.items():
        setattr(settings, name, value)
    with pytest.raises(HobitError, match=reason):
        require_safe_settings()


@pytest.mark.parametrize("which", [0, 1])
def test_a_key_that_others_may_read_is_refused(which, keys):
    keys[which].chmod(0o640)
    with pytest.raises(HobitError, match=f"chmod 600 {keys[which]}"):
        require_safe_settings()


def test_a_database_on_another_machine_needs_a_word_on_encryption(keys, settings, monkeypatch):
    monkeypatch.setitem(settings.DATABASES["default"], "HOST", "database.example.invalid")
    for _ in ("unset", "prefer"):
        with pytest.raises(HobitError, match="sslmode"):
            require_safe_settings()
        monkeypatch.setitem(settings.DATABASES["default"]["OPTIONS"], "sslmode", "prefer")
    monkeypatch.setitem(settings.DATABASES["default"]["OPTIONS"], "sslmode", "verify-full")
    require_safe_settings()


def test_a_database_that_does_not_wait_for_the_disk_is_refused(database):
    """The tests' own is one."""
    with pytest.raises(HobitError, match="fsync off"):
        require_durable_database()


def test_an_optional_second_factor_is_warned_of_but_allowed(keys, settings):
    settings.HOBIT_SECOND_FACTOR = "optional"
    assert [message.id for message in deployment_check()] == ["hobit.W001"]
    require_safe_settings()


def test_mail_without_tls_is_warned_of_and_a_guessable_audit_key_is_refused(keys, settings, monkeypatch):
    settings.EMAIL_HOST = "mail.example.invalid"
    assert [message.id for message in deployment_check()] == ["hobit.W002"]
    monkeypatch.setenv("HOBIT_AUDIT_KEY", "a" * 36)
    with pytest.raises(HobitError, match="HOBIT_AUDIT_KEY is too weak"):
        require_safe_settings()
