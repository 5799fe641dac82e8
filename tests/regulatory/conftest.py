from datetime import UTC, datetime

import pytest

from hobit import clock
from hobit.accounts.actions import create_user, grant_role
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.trial.actions import create_site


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
