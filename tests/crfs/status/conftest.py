import pytest

from tests.crfs.status.stories import Story


@pytest.fixture
def story(user):
    return Story(user)
