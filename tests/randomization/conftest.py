from unittest.mock import patch
from uuid import uuid4

import pytest

from randomization.actions.assignment import randomize
from randomization.actions.envelopes import issue_envelopes
from tests.helpers import screen
from tests.randomization.two_arms import IN_ENVELOPE, ONLINE, at


@pytest.fixture
def stopped_clock():
    with at(0):
        yield


@pytest.fixture
def envelope(stopped_clock, site, statistician):
    """A draw of 0.8 gives the seventh arm."""
    with at(-60), patch("randomization.actions.envelopes.SYSTEM_RANDOM.random", return_value=0.8):
        [issued] = issue_envelopes(site=site, count=1, batch=uuid4(), by=statistician)
    assert issued.arm == IN_ENVELOPE
    return issued


@pytest.fixture
def drawn(stopped_clock, coordinator):
    """Randomized, but the answer was lost. A draw of 0.25 gives the second arm."""
    with patch("randomization.actions.assignment.SYSTEM_RANDOM.random", return_value=0.25):
        assignment = randomize(subject=screen(coordinator), revision=1, is_shown=False, by=coordinator)
    assert assignment.arm == ONLINE
    return assignment.subject
