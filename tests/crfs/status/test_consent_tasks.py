from decimal import Decimal

import pytest

from crfs.scheduling.slots import Status
from crfs.status.parts import Consent
from regulatory.actions import record_document
from tests.crfs.status import stories
from tests.crfs.status.stories import day, on_day


def change_the_consent_form(site, user, number, needs_reconsent=True):
    record_document(
        site=site,
        name="consent_form",
        reference="Amendment 2",
        valid_from=day(number),
        version=Decimal(2),
        needs_reconsent=needs_reconsent,
        by=user("project_manager"),
    )


@pytest.mark.parametrize(
    "sign", [stories.motor_score(4, 6), stories.discharge(4, commands="1"), stories.interview(4, 6)]
)
def test_a_subject_who_wakes_is_to_be_asked_in_person(story, sign):
    with on_day(0):
        story.enter(stories.own_consent("incapable", 0))
        assert story.slot("baseline", "consent").status is Status.SUBMITTED
    with on_day(4):
        story.enter(sign)
        slot = story.slot("baseline", "consent")
        assert (slot.status, slot.window.closes) == (Status.DUE, day(18))
        assert "consent in person" in slot.note
    with on_day(19):
        assert story.slot("baseline", "consent").status is Status.OVERDUE
        story.enter(stories.own_consent("given", 19))
        assert story.slot("baseline", "consent").status is Status.SUBMITTED
        assert (story.status.consent.state, story.status.consent.on) == (Consent.GIVEN, day(19))


def test_an_assessment_of_no_capacity_holds_until_the_next_sign(story):
    with on_day(5):
        story.enter(stories.motor_score(4, 6))
        story.enter(stories.own_consent("incapable", 5))
        assert story.slot("baseline", "consent").status is Status.SUBMITTED
    with on_day(92):
        story.enter(stories.interview(91, 7))
        assert story.slot("baseline", "consent").status is Status.DUE


def test_nobody_is_asked_after_a_death(story):
    with on_day(6):
        story.enter(stories.own_consent("incapable", 0))
        story.enter(stories.motor_score(4, 6))
        story.enter(stories.ending("died", 6))
        assert story.slot("baseline", "consent").status is Status.SUBMITTED


def test_a_changed_form_calls_for_consent_again_until_there_is_an_answer(story, site, user):
    with on_day(20):
        change_the_consent_form(site, user, 20)
        slot = story.slot("logs", "consent_log")
        assert (slot.status, slot.note) == (Status.DUE, "The consent form has changed: ask for consent again")
    with on_day(35):
        assert story.slot("logs", "consent_log").status is Status.OVERDUE
        story.enter(stories.later_consent("unreached", 35))
        assert story.slot("logs", "consent_log").status is Status.DUE
        story.enter(stories.later_consent("given", 35))
        assert story.slot("logs", "consent_log").status is Status.SUBMITTED
        assert story.status.consent.on == day(35)


def test_a_small_change_to_the_form_calls_for_nothing(story, site, user):
    with on_day(20):
        change_the_consent_form(site, user, 20, needs_reconsent=False)
        assert story.slot("logs", "consent_log").status is Status.AS_NEEDED


def test_consent_on_the_old_version_does_not_answer_for_a_changed_form(story, site, user):
    with on_day(20):
        change_the_consent_form(site, user, 20)
        visit, form, answers = stories.later_consent("given", 20)
        story.enter((visit, form, answers | {"reconsent_version": "1"}))
        assert story.slot("logs", "consent_log").status is Status.DUE
