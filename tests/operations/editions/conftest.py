import shutil

import pytest

from hobit.audit.actions import shell_user
from hobit.config import environment
from hobit.embedded import services
from operations.backups import restoring
from operations.backups.archive import opened
from tests.operations.backups.files import FIRST


@pytest.fixture
def study_stays_put():
    """Commands settle the study here as they do in the real program."""


@pytest.fixture
def empty_home(move, settings, monkeypatch):
    """A new data folder and an empty database, for this process and for those that it starts."""
    home = move()
    monkeypatch.setenv("HOBIT_HOME", str(home))
    services.prepare_home(home)
    settings.SECRET_KEY_FILE = home / "secret-key"
    settings.HOBIT_STUDY = environment.study(home)
    return home


@pytest.fixture
def old_home(empty_home):
    """A trial as release 0.1.0 left it: not migrated, and with no study in its data folder."""
    with opened(FIRST) as archive:
        restoring._load(archive, FIRST.name, shell_user(), lambda text: None)
    shutil.rmtree(empty_home / "study")
    return empty_home
