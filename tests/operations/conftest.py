import pytest
from django.db import connection

from hobit.accounts.actions import create_user, grant_role
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from tests.helpers import PASSWORD


@pytest.fixture
def home(settings, tmp_path):
    """A data folder that does not exist yet."""
    settings.HOBIT_HOME = tmp_path / "data"
    return settings.HOBIT_HOME


@pytest.fixture
def move(committing, settings, tmp_path, monkeypatch):
    """Turns to a new data folder and an empty external database, whose owner is no superuser."""
    before = dict(connection.settings_dict)
    home = settings.HOBIT_HOME

    def on_server(*statements):
        connection.close()
        connection.settings_dict.update(before)
        with connection.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)
        connection.close()

    def go():
        on_server(
            "CREATE ROLE unit LOGIN",
            "CREATE DATABASE elsewhere OWNER unit",
            "ALTER DATABASE elsewhere SET datestyle = 'ISO, DMY'",
        )
        connection.settings_dict.update(NAME="elsewhere", USER="unit")
        monkeypatch.setenv("DATABASE_URL", f"postgresql://unit@/elsewhere?host={before['HOST']}")
        monkeypatch.setenv("REDIS_URL", committing["REDIS_URL"])
        settings.HOBIT_HOME = tmp_path / "elsewhere"
        return settings.HOBIT_HOME

    yield go
    on_server("DROP DATABASE IF EXISTS elsewhere WITH (FORCE)", "DROP ROLE IF EXISTS unit")
    settings.HOBIT_HOME = home


@pytest.fixture
def second_monitor(database):
    """The usual trial has one safety monitor, which raises the alarm."""
    deputy = create_user(
        username="deputy", name="deputy", email="deputy@example.invalid", password=PASSWORD, by=WORKER
    )
    grant_role(user=deputy, role=Role.SAFETY_MONITOR, by=WORKER)
    return deputy
