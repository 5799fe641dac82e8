from datetime import UTC, datetime

import pytest
import time_machine

from hobit.trial import selectors
from tests.helpers import behind_the_triggers


@pytest.fixture
def real_trial(database):
    behind_the_triggers("UPDATE trial_trial SET is_synthetic = false")
    selectors._trial.cache_clear()
    yield
    selectors._trial.cache_clear()


@pytest.fixture
def time():
    with time_machine.travel(datetime.now(UTC), tick=False) as traveller:
        yield traveller
