"""Counts that stay true when follow-up is thin, a report is changed, or a subject moves."""

from dataclasses import replace
from datetime import timedelta

import pytest

from adverse_events.event_form import Ruling
from crfs.actions.moving import move_subject
from hobit import clock
from hobit.audit.actions import WORKER
from hobit.trial.models import Site, Subject
from monitoring.actions.checks import check_subject
from reports.cut import Cut
from reports.documents.breakdown import Breakdown
from reports.documents.final.survival import survival
from reports.documents.sections import conduct, deaths, event_listing, events, indicators, profiles
from reports.documents.sections.since import since_last_meeting
from reports.meetings.for_cut import earlier_cut
from reports.meetings.rows import Since
from reports.rows import Progress, ProgressRow
from reports.selectors.events import event_rows
from tests.adverse_events.cast import Cast
from tests.crfs.status import stories
from tests.crfs.status.stories import Story, day, on_day
from tests.reports.test_safety_counts import cut_at
from tests.reports.test_small_trial import lines_of

IN_TIME = "Serious events reported in time"


def by_site(cut, label):
    [indicator] = [indicator for indicator in indicators.performance(cut) if indicator.label == label]
    return [indicator.read([site]).basis for site in cut.sites[:2]]


def cut_on(number):
    return cut_at(stories.START + timedelta(days=number, hours=4))


@pytest.mark.parametrize(
    ("news", "contact_day"),
    [
        (stories.motor_score(13, 4), 13),
        (stories.ending("withdrew", 12), 12),
        (stories.later_consent("given", 11, whose="subject"), 11),
        (stories.later_consent("given", 11), 0),
    ],
)
def test_an_observation_of_the_living_subject_is_a_contact(user, news, contact_day):
    story = Story(user)
    with on_day(14):
        story.enter(news)
        assert story.status.last_contact.on == day(contact_day)


@pytest.mark.parametrize(
    ("followed", "not_followed", "their_days_in_trial", "alive"),
    [
        (0, 8, 200, "–"),
        (3, 5, 200, "–"),
        (4, 4, 200, "80%"),
        (1, 10, 0, "–"),
        (4, 10, 0, "80%"),
        (0, 0, 0, "0%"),
    ],
)
def test_survival_needs_enough_survivors_in_follow_up(
    cut, followed, not_followed, their_days_in_trial, alive
):
    long_ago = cut.at.date() - timedelta(200)
    randomized_on = cut.at.date() - timedelta(their_days_in_trial)
    progress = [ProgressRow("dead", 1, Progress.DIED, long_ago, 10, True)]
    progress += [ProgressRow(f"a{n}", 1, Progress.COMPLETED, long_ago, 182, False) for n in range(followed)]
    progress += [
        ProgressRow(f"b{n}", 1, Progress.FOLLOWED, randomized_on, 0, False) for n in range(not_followed)
    ]

    section = deaths.deaths(Breakdown.pooled(replace(cut, progress=progress)))

    assert ["Alive at day 182", (alive, f"{followed} at risk")] in lines_of(section)
    assert "too few survivors" in section.blocks[0].caption


def test_the_final_report_gives_no_survival_where_only_the_dead_were_at_risk(cut):
    progress = [row if row.died else replace(row, last_day=0) for row in cut.progress]

    control, *_ = lines_of(survival(Breakdown.by_name(replace(cut, progress=progress))))

    assert control[2:] == ["–"] * 3


@pytest.mark.long
@pytest.mark.parametrize(("changed_on", "in_time"), [(5, "1/1"), (26, "0/1")])
def test_a_death_reported_late_by_changing_an_event_stays_late(user, changed_on, in_time):
    story = Story(user)
    with on_day(1):
        record = story.enter(stories.event(1))
    with on_day(5):
        story.enter(stories.ending("died", 5))
    with on_day(changed_on):
        story.correct(record, stories.fatal_event(1, died=5))

    cut = cut_on(27)

    assert [(row.is_reported, row.is_fatal) for row in cut.events] == [(True, True)]
    assert by_site(cut, IN_TIME)[0] == in_time


def test_a_reopened_case_is_related_and_unexpected_if_either_side_says_so(subject, user, cut):
    def listed():
        [row] = event_rows(Subject.objects.all(), clock.now())
        only_event = replace(row, subject=cut.progress[0].subject)
        [line] = lines_of(event_listing.listing(Breakdown.by_code(replace(cut, events=[only_event]))))
        return line[6:8]

    cast = Cast(subject, user)
    cast.reach("safety_review", ae_relation="unrelated", ae_expected="1")
    cast.take("rule", ruling=Ruling(serious=True, unexpected=False, related=False))
    assert listed() == ["No", "No"]
    cast.amend(ae_relation="probable")
    assert listed() == ["Yes*", "No*"]
    cast.amend(ae_expected="0")
    assert listed() == ["Yes*", "Yes*"]


def test_an_old_cut_gains_its_unreported_deaths_so_that_they_are_not_new(cut):
    stored = replace(cut, events=[row for row in cut.events if not row.is_fatal]).packed()

    old = Cut.unpacked(stored)

    assert ["Any serious event", "3 (50%)"] in lines_of(events.overview(Breakdown.pooled(old)))
    assert not replace(cut, since=Since(earlier=earlier_cut(old, None))).changes().new_serious
    assert Cut.unpacked(old.packed()).events == old.events


@pytest.mark.long
def test_a_lapse_stays_with_its_site_when_the_subject_moves(user):
    story = Story(user)
    deviation = {
        "deviation_kind": "assessment",
        "deviation_date": str(day(1)),
        "deviation_found_on": str(day(1)),
        "deviation_cause": "oversight",
        "deviation_effects": ["data"],
        "deviation_actions": ["training"],
        "deviation_irb": "not_needed",
    }
    with on_day(4):
        story.enter(stories.event(1))
        story.enter(("logs", "deviation", deviation))
        check_subject(subject=story.subject, by=WORKER)
    with on_day(5):
        move_subject(
            subject=story.subject, site=Site.objects.get(number=2), reason="Moved", by=user("data_manager")
        )

    cut = cut_on(6)

    assert by_site(cut, IN_TIME) == ["0/1", "0/0"]
    major = replace(next(row for row in cut.deviations if not row.reveals_arm), grade="major")
    assert by_site(replace(cut, deviations=[major]), "Subjects with no major deviation") == ["0/1", "1/1"]


def test_a_fatal_event_has_grade_5_wherever_it_is_printed(cut):
    [fatal] = [row for row in cut.events if row.is_fatal]
    since = Since(earlier=earlier_cut(replace(cut, events=[]), None))
    breakdown = Breakdown.by_code(
        replace(cut, events=[replace(fatal, grade=3, led_to_death=True, is_related=True)], since=since)
    )

    [line] = [line for line in lines_of(since_last_meeting(breakdown)) if fatal.code in line]

    assert line[5] == "5"
    assert "serious, grade 5" in str(profiles.profiles(breakdown))


def test_treatment_is_pooled_if_control_has_a_letter(cut):
    control, *active = cut.arms
    lettered = Breakdown.by_code(replace(cut, arms=[replace(control, code="Z"), *active]))

    by_letter = lines_of(conduct.treatment(Breakdown.by_code(cut)))
    assert lines_of(conduct.treatment(lettered)) == [[line[0], line[-1]] for line in by_letter]
    [forms] = [line for line in lines_of(conduct.data_quality(lettered)) if "about treatment s" in line[0]]
    assert set(forms[1:-1]) == {"–"} and forms[-1] != "–"
