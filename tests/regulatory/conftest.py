import shutil
from datetime import UTC, datetime
from importlib import import_module

import pytest
from django.db import connection

from hobit import clock
from hobit.accounts.actions import create_user, grant_role
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.config.environment import SHIPPED_STUDIES
from hobit.trial.actions import create_site
from regulatory.upgrading import update_site_files


@pytest.fixture(autouse=True)
def noon_on_2_june_2025():
    with clock.pretend(datetime(2025, 6, 2, 19, tzinfo=UTC)):
        yield


@pytest.fixture
def site(database):
    """A new one, with nothing in its file: the usual three are ready."""
    site = create_site(number=4, name="Site 4", country="US", time_zone="America/Los_Angeles", by=WORKER)
    for role in (Role.COORDINATOR, Role.INVESTIGATOR):
        name = f"{role.value}4"
        user = create_user(username=name, name=name, email=f"{name}@example.invalid", by=WORKER)
        grant_role(user=user, role=role, site=site, by=WORKER)
    return site


@pytest.fixture
def coordinator(site, user):
    return user("coordinator4")


@pytest.fixture
def manager(user):
    return user("project_manager")


@pytest.fixture
def running_trial(database, study_folder, settings):
    """A trial that existed before the upgrade, and still has release 0.1.0's regulatory.toml."""
    shutil.copy(SHIPPED_STUDIES / "released/0.1.0/hobit/regulatory.toml", study_folder)
    settings.HOBIT_STUDY = study_folder
    with connection.cursor() as cursor:
        cursor.execute(import_module("regulatory.migrations.0003_enforcement").LEAVE_RULES_OFF)
    update_site_files(WORKER)
