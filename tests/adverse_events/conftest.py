import pytest

from hobit import clock
from hobit.accounts.actions import create_user, grant_role
from hobit.accounts.roles import Role
from hobit.audit.actions import shell_user
from tests.adverse_events.cast import Cast
from tests.adverse_events.visits import START
from tests.helpers import enroll


@pytest.fixture
def cast(subject, user):
    second = create_user(
        username="arbiter", name="arbiter", email="arbiter@example.invalid", password=None, by=shell_user()
    )
    grant_role(user=second, role=Role.SAFETY_MONITOR, by=shell_user())
    return Cast(subject, user)


@pytest.fixture
def june_subject(coordinator):
    with clock.pretend(START):
        return enroll(coordinator).subject
