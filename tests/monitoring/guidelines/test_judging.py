"""HOBIT's goals of care, on casebooks that are not saved."""

from datetime import timedelta

import pytest

from crfs.casebooks.form_values import HOUR_ROW
from monitoring.guidelines.judging import judged_days
from monitoring.rules.definition import current_monitoring
from tests.monitoring.rules.casebooks import RANDOMIZED, casebook, day


def verdicts(book, goal):
    days = judged_days(book, current_monitoring())
    return {judged.visit: judged.departs for judged in days if judged.goal == goal}


def with_icp(readings):
    """`readings` are by the hour from randomization."""
    book = casebook("day1:icp_monitored=1 day2:icp_monitored=1 day3:icp_monitored=1", hours=200)
    for hour, icp in readings.items():
        [record] = book.records(f"day{hour // 24 + 1}", "hourly")
        record.values[f"hours.{RANDOMIZED + timedelta(hours=hour):{HOUR_ROW}}.icp"] = str(icp)
    return book


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ({}, {}),
        ({1: 12, 2: 45, 3: 12}, {"day1": False}),
        ({1: 25, 2: 12, 3: 25}, {"day1": False}),
        ({1: 20, 2: 20}, {"day1": False}),
        ({1: 21, 2: 21, 3: 12}, {"day1": True}),
        ({1: 21, 4: 21}, {"day1": True}),
        ({23: 21, 24: 21}, {"day1": False, "day2": True}),
        ({23: 21, 48: 21}, {"day1": False, "day3": False}),
    ],
)
def test_a_sustained_goal_is_missed_by_two_readings_in_a_row_whatever_the_blanks(readings, expected):
    assert verdicts(with_icp(readings), "icp") == expected


@pytest.mark.parametrize(
    ("goal", "words", "departs"),
    [
        ("systolic", "vital_systolic=100", False),
        ("systolic", "vital_systolic=99", True),
        ("systolic", "vital_systolic=?", None),
        ("systolic", "vital_pulse=80", None),
        ("spo2", "vital_spo2=90", False),
        ("spo2", "vital_spo2=89", True),
        ("sodium", "labs_done=1 lab_sodium=160", False),
        ("sodium", "labs_done=1 lab_sodium=134", True),
        ("sodium", "labs_done=0 lab_sodium=134", None),
        ("paco2", "labs_done=1 lab_paco2=46", True),
        ("paco2", "labs_done=1 lab_paco2=35", False),
        ("paco2", "labs_done=1 lab_paco2=32 til_hypocapnia=none", True),
        ("paco2", "labs_done=1 lab_paco2=32 til_hypocapnia=moderate", False),
        ("paco2", "labs_done=1 lab_paco2=32", None),
        ("nutrition", "feeding_routes=none unfed_reason=early", True),
        ("nutrition", "feeding_routes=gastric feeding_pauses=session", False),
        ("nutrition", "feeding_routes=none unfed_reason=comfort", None),
        ("systolic", "vital_systolic=70 feeding_routes=none unfed_reason=comfort", None),
    ],
)
def test_a_day_is_judged_only_if_it_has_the_data(goal, words, departs):
    book = casebook(" ".join(f"day4:{word}" for word in words.split()), hours=200)
    assert verdicts(book, goal).get("day4") is departs


def test_a_goal_applies_only_on_its_own_days():
    book = casebook("baseline:vital_systolic=70 day3:feeding_routes=none", hours=200)
    assert list(judged_days(book, current_monitoring())) == []


@pytest.mark.parametrize(
    ("ending", "days_judged"),
    [
        ("", 5),
        ("end_reason=died death_date=30d care_withdrawn=1", 5),
        ("end_reason=died death_date=4d care_withdrawn=0", 3),
        ("end_reason=died death_date=4d care_withdrawn=1", 2),
        ("discharge_status=dead discharge_death_date=4d discharge_brain_death=1", 2),
        ("end_reason=withdrew withdrawal_date=2d", 2),
        ("discharge_status=alive discharge_date=3d discharge_destination=hospital", 3),
    ],
)
def test_the_end_of_life_and_days_after_leaving_are_not_judged(ending, days_judged):
    low = " ".join(f"day{number}:vital_systolic=70" for number in range(1, 6))
    days = judged_days(casebook(f"{low} {ending}", hours=1000), current_monitoring())
    assert [judged.began_on for judged in days] == [day(number) for number in range(days_judged)]


def test_a_draft_is_not_judged():
    assert verdicts(casebook("day1:vital_systolic=70", drafts=["vital_signs"]), "systolic") == {}
