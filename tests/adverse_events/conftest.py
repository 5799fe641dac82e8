import pytest

from hobit import clock
from hobit.accounts.roles import Role
from tests.adverse_events.cast import Cast
from tests.adverse_events.visits import START
from tests.helpers import appoint, enroll
from tests.shared_rows import built_once


@pytest.fixture
def cast(subject, user):
    appoint("arbiter", Role.SAFETY_MONITOR)
    return Cast(subject, user)


@built_once
def recent_subject(user):
    return enroll(user("coordinator")).subject


@pytest.fixture
def subject(recent_subject):
    return recent_subject


@built_once
def june_subject(user):
    with clock.pretend(START):
        return enroll(user("coordinator")).subject
