from datetime import UTC, datetime

import pytest
import time_machine


@pytest.fixture
def time():
    with time_machine.travel(datetime.now(UTC), tick=False) as traveller:
        yield traveller
