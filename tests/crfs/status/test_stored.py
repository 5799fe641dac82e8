"""What is stored is what the records give, and every list counts the same forms."""

from contextlib import suppress
from unittest.mock import patch

import pytest
from django.db import transaction
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from crfs.actions.moving import move_subject
from crfs.actions.status import stored_status_differences
from crfs.actions.visits import mark_not_done
from crfs.models import ExpectedForm, Record, StoredStatus
from crfs.status.parts import Vital
from demo.answers.treatment import session
from hobit import clock
from hobit.errors import HobitError
from hobit.trial.models import Site
from hobit.trial.study import current_study
from tests.crfs.status import stories
from tests.crfs.status.stories import DIVING, Story, on_day
from tests.helpers import behind_the_triggers

DAYS = st.sampled_from([0, 1, 2, 4, 12, 30, 91])
NEWS = st.one_of(
    st.builds(stories.fatal_event, DAYS, st.none() | DAYS),
    st.builds(stories.stopping_event, DAYS),
    st.builds(stories.holding_event, DAYS),
    st.builds(stories.discharge, DAYS, st.sampled_from(["home", "hospital"]), st.sampled_from("01")),
    st.builds(stories.death_in_hospital, DAYS),
    st.builds(stories.ending, st.sampled_from(["died", "withdrew", "lost", "completed"]), DAYS),
    st.builds(stories.day30, DAYS, st.none() | DAYS),
    st.builds(stories.interview, DAYS, st.sampled_from([None, 2, 7])),
    st.builds(stories.attempt, DAYS, st.sampled_from(["alive", "dead", "no_answer"])),
    st.builds(stories.own_consent, st.sampled_from(["incapable", "pending", "given", "declined"]), DAYS),
    st.builds(stories.later_consent, st.sampled_from(["given", "declined", "unreached"]), DAYS),
    st.builds(stories.motor_score, st.sampled_from([0, 1, 4]), st.sampled_from([3, 6])),
)
STEPS = st.one_of(
    st.tuples(st.sampled_from(["submit", "submit", "draft"]), NEWS),
    st.tuples(st.sampled_from(["remove", "restore"]), st.integers(0, 5)),
    st.tuples(st.just("treat"), st.integers(1, 3)),
    st.tuples(st.just("miss"), st.sampled_from(["day1", "day2", "day30"])),
    st.tuples(st.just("move"), st.integers(1, 3)),
)


def take(story, act, detail):
    records = list(Record.objects.filter(subject=story.key).exclude(form="eligibility").order_by("pk"))
    if act in ("submit", "draft"):
        story.enter(detail, submit=act == "submit")
    elif act in ("remove", "restore") and records:
        story.remove(records[detail % len(records)], removed=act == "remove")
    elif act == "treat":
        began = clock.now().replace(hour=6)
        story.enter(("treatment", "session", session(current_study().arm(DIVING), detail, began)))
    elif act == "miss":
        mark_not_done(subject=story.subject, visit=detail, reason="Away", by=story.enterer_of("labs"))
    elif act == "move":
        site = Site.objects.get(number=detail)
        move_subject(subject=story.subject, site=site, reason="Moved", by=story.user("data_manager"))


@settings(max_examples=40, suppress_health_check=list(HealthCheck))
@given(history=st.lists(st.tuples(DAYS, STEPS), min_size=4, max_size=12))
def test_after_any_history_the_stored_status_is_the_rebuilt_one(story, history):
    with transaction.atomic():
        for today, step in sorted(history, key=lambda dated: dated[0]):
            with on_day(today + 1), suppress(HobitError):
                take(story, *step)
            assert list(stored_status_differences(story.casebook)) == []
        transaction.set_rollback(True)


def test_a_record_whose_status_cannot_be_stored_is_not_saved(story):
    failing = patch("crfs.actions.status._store_expected", side_effect=ConnectionError)
    with on_day(1), failing, pytest.raises(ConnectionError):
        story.enter(stories.ending("died", 1))
    assert not Record.objects.filter(form="end_of_study")
    assert story.status.vital.state is Vital.ALIVE


@pytest.mark.long
def test_the_command_finds_and_mends_what_differs(committing, hobit, user):
    story = Story(user)
    with on_day(1):
        story.enter(stories.ending("died", 1))
    assert "all 1 patients agree" in hobit("verify_status", env=committing).stdout

    status = StoredStatus.objects.get()
    status.content["vital"]["state"] = "alive"
    status.save()
    ExpectedForm.objects.filter(form="gose").delete()
    checked = hobit("verify_status", env=committing)
    assert checked.returncode == 1
    assert f"{story.subject}: its status differs in 'vital'" in checked.stderr
    assert f"{story.subject}: 2 of its expected forms differ" in checked.stderr

    assert hobit("verify_status", "--rebuild", env=committing).returncode == 0
    assert story.status.vital.state is Vital.DEAD


def test_a_status_stored_under_other_rules_is_not_believed(story):
    with on_day(1):
        story.enter(stories.ending("died", 1))
    behind_the_triggers("UPDATE crfs_storedstatus SET rules_digest = 'older', content = '{}'")
    assert story.casebook.status.vital.state is Vital.DEAD
