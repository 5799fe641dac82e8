import pytest

from crfs.models import FormVersion
from hobit.trial.models import StudyVersion
from operations.installation import bring_up_to_date
from randomization.models import ArmCode
from tests.helpers import behind_the_triggers
from tests.studies.boost3 import FOLDER


@pytest.fixture
def boost3(database, settings):
    """The usual sites and users, with BOOST-3 installed in place of HOBIT."""
    settings.HOBIT_STUDY = FOLDER
    for model in (FormVersion, StudyVersion, ArmCode):
        behind_the_triggers(f"DELETE FROM {model._meta.db_table}")
    bring_up_to_date(FOLDER)
