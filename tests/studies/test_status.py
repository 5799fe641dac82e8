"""The status under other studies than today's HOBIT."""

import pytest

from crfs.casebooks.casebook import Casebook
from crfs.models import FormVersion
from crfs.scheduling.slots import Status, slots_of
from crfs.status.parts import Consent, Location, Treatment, Vital
from hobit import clock
from hobit.trial.models import StudyVersion
from operations.installation import bring_up_to_date
from randomization.actions.assignment import randomize
from tests.crfs.status import stories
from tests.crfs.status.stories import START, Story, on_day
from tests.helpers import behind_the_triggers, save_anyway
from tests.studies.boost3 import screen


@pytest.fixture
def first_edition(database, settings):
    """It has no status.toml."""
    settings.HOBIT_STUDY = settings.PACKAGE_DIR / "studies" / "released" / "0.1.0" / "hobit"
    for model in (FormVersion, StudyVersion):
        behind_the_triggers(f"DELETE FROM {model._meta.db_table}")
    bring_up_to_date(settings.HOBIT_STUDY)


@pytest.mark.parametrize(
    ("news", "part", "state"),
    [
        (stories.event(1, ae_seriousness=["death"], ae_grade="5"), "vital", Vital.DEAD),
        (stories.own_consent("declined", 1), "consent", Consent.WITHDRAWN),
        (stories.discharge(1, to="hospital"), "location", Location.TRANSFERRED),
        (stories.stopping_event(1), "vital", Vital.ALIVE),
    ],
)
def test_a_trial_that_stays_on_its_first_edition_is_as_safe(first_edition, user, news, part, state):
    story = Story(user)
    with on_day(1):
        story.enter(news)
        assert getattr(story.status, part).state is state
        assert story.treatment.state is Treatment.ENDED


@pytest.mark.parametrize(("answer", "state"), [("given", Consent.GIVEN), ("declined", Consent.WITHDRAWN)])
def test_under_an_exception_consent_is_pending_and_sought_until_there_is_an_answer(
    boost3, coordinator, answer, state
):
    def log():
        return next(slots_of(Casebook(subject), ["consent_log"]))

    with clock.pretend(START):
        subject = randomize(
            subject=screen(coordinator, consent="exception"), revision=1, by=coordinator
        ).subject
        assert Casebook(subject).status.consent.state is Consent.PENDING
        assert log().status is Status.DUE
    with on_day(4):
        assert log().status is Status.OVERDUE
        visit, form, typed = stories.later_consent(answer, 4)
        save_anyway(subject, visit, form, typed | {":clear_hidden": "1"}, coordinator, is_new=True)
        assert Casebook(subject).status.consent.state is state
        assert log().note == ""
