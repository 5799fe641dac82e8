"""What sites have not reported still reaches the board: readings past a threshold, and deaths."""

import json
import zlib
from datetime import UTC, datetime, timedelta

import pytest

from adverse_events.actions.prompts import explain_prompt
from adverse_events.event_form import Ruling
from adverse_events.models import Prompt
from demo.answers.treatment import hourly, session
from hobit import clock
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from monitoring.actions.checks import check_subject
from reports.cut import Cut
from reports.documents.breakdown import Breakdown
from reports.documents.final import incidence
from reports.documents.sections import deaths, events, indicators
from reports.documents.sections.first_page import first_page
from reports.documents.sections.special_interest import special_interest
from reports.selectors.data_cut import take_cut
from reports.selectors.events import event_rows
from tests.adverse_events.cast import Cast
from tests.helpers import appoint, enroll_in_arm, save_anyway
from tests.reports.test_dashboard import downloaded, numbers
from tests.reports.test_small_trial import lines_of

START = datetime(2025, 6, 2, 14, tzinfo=UTC)
LOW_CPP = {"icp": "25", "map": "70"}


def cut_at(moment):
    with clock.pretend(moment):
        return Cut.unpacked(take_cut(WORKER).packed())


def lines_from(label, section, count):
    lines = lines_of(section)
    start = [line[0] for line in lines].index(label)
    return lines[start : start + count]


@pytest.mark.long
def test_subjects_past_a_threshold_are_reported_explained_or_open_and_no_arm_shows(user, coordinator):
    with clock.pretend(START):
        reported, explained, partly_explained, unchecked = [enroll_in_arm(1, coordinator) for _ in range(4)]
        treated = enroll_in_arm(4, coordinator)
    with clock.pretend(START + timedelta(hours=2)):
        Cast(reported, user).report(ae_special_interest="low_cpp")
    now = START + timedelta(days=2)
    with clock.pretend(now):
        for subject in (reported, explained, partly_explained, unchecked):
            readings = {START + timedelta(hours=1): LOW_CPP}
            save_anyway(subject, "day1", "hourly", hourly(readings, False), coordinator)
        readings = {START + timedelta(hours=25): LOW_CPP}
        save_anyway(partly_explained, "day2", "hourly", hourly(readings, False), coordinator)
        for subject in (reported, explained, partly_explained):
            check_subject(subject=subject, by=WORKER)
        for prompt in Prompt.objects.filter(key="low_cpp 2025-06-02"):
            explain_prompt(prompt=prompt, reason="Artifact", by=coordinator)
        before = cut_at(now)
        answers = session(current_study().arm(4), 1, START + timedelta(hours=1)) | {"session_peep": "12"}
        save_anyway(treated, "treatment", "session", answers, coordinator, is_new=True)
    cut = cut_at(now)

    pooled = special_interest(Breakdown.pooled(cut))
    closed = special_interest(Breakdown.by_code(cut))
    named = special_interest(Breakdown.by_name(cut))

    assert not reported.prompts.exists() and not unchecked.prompts.exists()
    expected = [
        ["CPP below 50 mmHg", "4 (80%)"],
        ["Reported", "1 (20%)"],
        ["Reported as serious", "1 (20%)"],
        ["Had such readings", "4"],
        ["Met the threshold", "4 (100%)"],
        ["Of those, reported", "1"],
        ["Of those, explained", "1"],
        ["Of those, open", "2"],
    ]
    assert lines_from(expected[0][0], pooled, 8) == expected
    by_letter = lines_from(expected[0][0], closed, 8)
    assert [[line[0], line[-1]] for line in by_letter] == expected
    assert by_letter[4][1] == "4 (100%)"
    # The session changes nothing in the open report, and nothing under a letter.
    assert cut.pooled().past_threshold == before.pooled().past_threshold
    assert lines_of(pooled) == lines_of(special_interest(Breakdown.pooled(before)))
    assert closed.blocks[:2] == special_interest(Breakdown.by_code(before)).blocks[:2]
    *_, on_any_form = (line for line in lines_of(closed) if line[0] == "Pulmonary dysfunction")
    assert on_any_form == [
        "Pulmonary dysfunction", "0 (0%)", "–", ("1 (100%)", "+100 (+7 to +100)"), "1 (20%)",
    ]  # fmt: skip
    in_sessions = "Pulmonary dysfunction, with readings in sessions"
    by_letter, by_name = (
        [line for line in lines_of(first_page(split(cut), with_advice=False)) if line[0] == in_sessions]
        for split in (Breakdown.by_code, Breakdown.by_name)
    )
    # Once with the arms pooled. Only the unblinded edition also gives its arm.
    assert [line[1] for line in by_letter] == ["0/4 (0%)"]
    assert [line[1] for line in by_name] == ["0/4 (0%)", "NBH"]
    *_, on_any_form = (line for line in lines_of(named) if line[0] == "Pulmonary dysfunction")
    assert on_any_form[4] == "1 (100%)"


@pytest.mark.long
def test_a_death_with_no_event_is_one_serious_event_everywhere_and_late_after_a_day(
    user, coordinator, browse, monkeypatch
):
    with clock.pretend(START):
        subject = enroll_in_arm(1, coordinator)
        enroll_in_arm(1, coordinator)
    known_at = START + timedelta(days=5)
    death = {"end_reason": "died", "death_date": "2025-06-06", "death_cause": "complication"}
    with clock.pretend(known_at):
        save_anyway(subject, "end", "end_of_study", death | {"care_withdrawn": "0"}, coordinator)
    due_at = known_at + timedelta(hours=24)
    late = due_at + timedelta(minutes=1)

    def in_time(cut):
        by_label = {indicator.label: indicator for indicator in indicators.performance(cut)}
        return by_label["Serious events reported in time"].read(cut.sites).basis

    assert in_time(cut_at(due_at - timedelta(minutes=1))) == "0/0"
    cut = cut_at(late)
    assert in_time(cut) == "0/1"
    closed = Breakdown.by_code(cut)
    overview = events.overview(Breakdown.pooled(cut))
    for label in ("Any adverse event", "Grade 3 or worse", "Any serious event"):
        assert [label, "1 (50%)"] in lines_of(overview)
    assert "This includes 1 death with no fatal event reported" in str(overview)
    assert lines_from("Any serious event", first_page(closed, with_advice=False), 1)[0][-1] == "1 (50%)"
    assert lines_of(deaths.deaths(closed))[-1][1:] == [subject.study_id, "4", "No fatal event reported"]
    analyzed = []
    monkeypatch.setattr(incidence, "_incidence_blocks", lambda _, rows, rng: analyzed.append(rows) or [])
    incidence.incidence(Breakdown.by_name(cut))
    assert [[row.subject for row in rows] for rows in analyzed] == [[subject.study_id], []]

    with clock.pretend(late):
        assert numbers(browse("executive"))["serious-events"] == {"Events": 1, "Death not reported": 1}
        [line] = downloaded(browse("coordinator"), "/dashboard/serious-events.csv")
        assert (line["Case"], line["Reported in time"]) == ("", "No")
        Cast(subject, user).report(
            ae_seriousness=["death"], ae_onset_at=known_at.isoformat(), ae_aware_at=known_at.isoformat()
        )
    reported = cut_at(late)
    assert [row.is_reported for row in reported.events] == [True]
    assert in_time(reported) == "0/1"


def test_everyone_alive_is_censored_at_the_last_real_contact(cut):
    assert [row.last_day for row in cut.progress] == [182, 10, 40, 182, 30, 0]


def test_a_stored_cut_without_the_newer_fields_reads_and_says_how_it_was_counted(cut):
    stored = json.loads(zlib.decompress(cut.packed()))
    for name in ("thresholds", "past_threshold", "with_readings", "is_censored_at_last_contact"):
        del stored[name]

    breakdown = Breakdown.pooled(Cut.unpacked(zlib.compress(json.dumps(stored).encode())))

    section = str(special_interest(breakdown))
    assert "reported events only" in section and "Met the threshold" not in section
    assert "alive up to the cutoff" in deaths.deaths(breakdown).blocks[0].caption


def test_a_fatal_event_counts_as_serious_even_if_it_was_adjudicated_not_to_be(subject, user):
    cast = Cast(subject, user)
    appoint("arbiter", Role.SAFETY_MONITOR)
    not_serious = Ruling(serious=False, unexpected=False, related=False)
    cast.reach("safety_review", ae_seriousness=["death"])
    cast.take("rule", ruling=not_serious)
    assert cast.take("arbitrate", ruling=not_serious).ruling == not_serious
    [event] = event_rows(Subject.objects.all(), clock.now())
    assert event.is_ruled and event.is_serious
