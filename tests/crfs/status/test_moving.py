import pytest
from django.db import IntegrityError, transaction

from crfs.actions.locks import lock_data
from crfs.actions.moving import move_subject
from crfs.scheduling.slots import Status
from hobit.audit.actions import shell_user
from hobit.errors import Refused
from hobit.outbox.models import Mail
from hobit.trial.actions import correct_site, create_site
from hobit.trial.models import Site, Subject
from monitoring.selectors.verification import first_subjects, is_first_subject
from randomization.replay import replay
from tests.adverse_events.cast import Cast
from tests.crfs.status import stories
from tests.crfs.status.stories import Story, on_day
from tests.helpers import enroll, screen


def move(story, number, reason="Lives near there"):
    site = Site.objects.get(number=number)
    move_subject(subject=story.subject, site=site, reason=reason, by=story.user("data_manager"))


def test_the_new_site_gets_the_history_and_the_work_and_the_old_one_loses_both(story, browse):
    with on_day(25):
        story.enter(stories.discharge(20))
        sent = {"site": "3", "reason": "Lives near there"}
        assert browse("project_manager").post(f"/subjects/{story.subject}/move/", sent).status_code == 302
        for role in ("coordinator", "assessor", "monitor"):
            assert story.page(browse(role)).status_code == 404
            assert story.subject.study_id not in browse(role).get("/").text
        new_site = browse("coordinator3")
        assert story.subject.study_id in new_site.get("/work/?status=due").text
        assert story.page(new_site, "forms/discharge/discharge/1/history/").status_code == 200
        story.enter(stories.day30(25))
        assert story.slot("day30", "vital_status").status is Status.SUBMITTED


def test_both_sites_are_told_but_not_why(story):
    with on_day(25):
        move(story, 2, "After the last dive")
    told = Mail.objects.filter(title__contains="has moved")
    assert {"coordinator", "coordinator2", "assessor2"} <= {mail.recipient.partition("@")[0] for mail in told}
    assert not told.filter(body__contains="dive")


def test_a_move_shifts_no_window_and_leaves_the_randomization_with_the_first_site(user, coordinator):
    # Late in the evening at site 1, which is the next day at site 3.
    with on_day(0.45):
        subject = enroll(coordinator).subject
    story = Story(user)
    story.key = subject.pk
    with on_day(25):
        before = story.slot("month6", "gose").window, story.subject.day_zero
        move(story, 3)
        assert (story.slot("month6", "gose").window, story.subject.day_zero) == before
    assert story.subject.first_site_number == 1


def test_the_randomization_still_replays_and_the_first_subject_stays_the_first(user, coordinator):
    first, second, elsewhere = (enroll(by).subject for by in (coordinator, coordinator, user("coordinator2")))
    move_subject(subject=first, site=elsewhere.site, reason="Moved", by=user("data_manager"))
    assert list(replay()) == []
    assert set(first_subjects()) == {first, elsewhere}
    assert [is_first_subject(subject) for subject in (first, second, elsewhere)] == [True, False, True]


def test_a_moved_subject_counts_as_enrolled_by_the_first_site_all_over_its_page(user, subject, browse):
    move_subject(subject=subject, site=Site.objects.get(number=2), reason="Moved", by=user("data_manager"))
    for role, enrolled in (("coordinator", 1), ("coordinator2", 0)):
        context = browse(role).get("/enrolment/").context
        assert len(context["accrual"].times) == context["counts"][0].enrolled == enrolled


def test_an_open_serious_event_goes_with_the_subject(story, user, browse):
    with on_day(3):
        case = Cast(story.subject, user).reach("queried")
        move(story, 2)
        assert case.code in browse("coordinator2").get("/safety/").text
        assert browse("coordinator").get(case.address).status_code == 404


def test_what_stands_in_the_way_is_named(story, user, coordinator):
    with pytest.raises(Refused, match="already"):
        move(story, 1)
    with pytest.raises(Refused, match="Give a reason"):
        move(story, 2, "")
    create_site(number=4, name="Site 4", country="US", time_zone="America/Denver", by=shell_user())
    with pytest.raises(Refused, match="is not active"):
        move(story, 4)
    site = Site.objects.get(number=2)
    with pytest.raises(Refused, match="has not been randomized"):
        move_subject(subject=screen(coordinator), site=site, reason="Moved", by=user("data_manager"))
    lock_data(subject=story.subject, by=user("data_manager"))
    with pytest.raises(Refused, match="locked"):
        move(story, 2)


def test_where_a_subject_came_from_cannot_be_rewritten(story, site):
    move(story, 2)
    with pytest.raises(IntegrityError, match="frozen"), transaction.atomic():
        Subject.objects.update(moved_from_number=3)
    with pytest.raises(Refused, match="time zone cannot change"):
        correct_site(
            site=site,
            name=site.name,
            country="US",
            time_zone="America/Denver",
            reason="Typo",
            by=shell_user(),
        )
