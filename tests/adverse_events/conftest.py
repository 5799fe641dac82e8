import pytest

from hobit import clock
from hobit.accounts.roles import Role
from tests.adverse_events.cast import Cast
from tests.adverse_events.visits import START
from tests.helpers import appoint, enroll


@pytest.fixture
def cast(subject, user):
    appoint("arbiter", Role.SAFETY_MONITOR)
    return Cast(subject, user)


@pytest.fixture
def june_subject(coordinator):
    with clock.pretend(START):
        return enroll(coordinator).subject
