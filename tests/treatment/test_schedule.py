from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hobit.trial.study import current_study
from treatment.holds import held_at
from treatment.schedule import plan_sessions

ZONE = ZoneInfo("America/Chicago")
RULE = current_study().treatment
OXYGEN, PEEP, FILM = RULE.holds


def at(day, hour, minute=0, month=6):
    return datetime(2025, month, day, hour, minute, tzinfo=ZONE)


def window(number, began):
    found = plan_sessions(RULE, began, ZONE)[number]
    return " ".join(
        f"{instant.astimezone(ZONE):%H:%M}" for instant in (found.opens, found.planned, found.closes)
    )


def test_sessions_are_planned_every_12_hours_from_the_first_however_late_one_is():
    assert list(plan_sessions(RULE, {1: at(1, 9)}, ZONE)) == list(range(2, 11))
    assert window(2, {1: at(1, 9)}) == "19:00 21:00 23:00"
    assert window(4, {1: at(1, 9), 2: at(1, 22), 3: at(2, 10, 30)}) == "19:00 21:00 23:00"


def test_after_a_first_session_at_night_the_next_night_has_four_hours_and_moves_the_rest():
    began = {1: at(1, 2), 2: at(1, 14)}
    assert (window(2, began), window(3, began)) == ("12:00 14:00 16:00", "22:00 02:00 06:00")
    assert window(4, began) == "12:00 14:00 16:00"
    began[3] = at(2, 6)
    assert (window(4, began), window(5, began)) == ("16:00 18:00 20:00", "04:00 06:00 08:00")


@pytest.mark.parametrize(("hour", "minute", "slack"), [(21, 59, 2), (22, 0, 4), (4, 0, 4), (4, 1, 2)])
def test_night_runs_from_22_to_4_inclusive(hour, minute, slack):
    third = plan_sessions(RULE, {1: at(1, hour, minute)}, ZONE)[3]
    assert third.closes - third.planned == timedelta(hours=slack)


def test_a_window_never_opens_within_8_hours_of_the_previous_start():
    assert window(3, {1: at(1, 2), 2: at(1, 16)}) == "00:00 02:00 06:00"


def test_twelve_hours_are_twelve_hours_across_a_clock_change():
    assert window(2, {1: at(8, 20, month=3)}) == "07:00 09:00 11:00"


def test_if_the_first_is_skipped_the_plan_starts_from_the_first_that_is_given():
    assert (plan_sessions(RULE, {}, ZONE), window(3, {2: at(1, 9)})) == ({}, "19:00 21:00 23:00")


@given(
    st.integers(0, 365 * 24 * 60),
    st.lists(st.floats(0, 1), min_size=9, max_size=9),
)
def test_sessions_given_anywhere_in_their_windows_are_8_hours_apart_and_end_within_5_days(first, places):
    began = {1: datetime(2025, 1, 1, tzinfo=UTC) + timedelta(minutes=first)}
    for number, place in enumerate(places, start=2):
        found = plan_sessions(RULE, began, ZONE)[number]
        began[number] = found.opens + (found.closes - found.opens) * place
        assert found.holds(began[number])
        assert began[number] - began[number - 1] >= timedelta(hours=8)
    assert began[10] - began[1] < timedelta(days=5)


@pytest.mark.parametrize(
    ("hold", "values", "expected"),
    [
        (OXYGEN, [50], None), (OXYGEN, [51], "hold"), (OXYGEN, [60, 41], "hold"), (OXYGEN, [60, 40], None),
        (OXYGEN, [60, 45, 60], "hold"), (OXYGEN, [60, 40, 51], "end"), (OXYGEN, [60, 40, 51, 21], "end"),
        (PEEP, [10], None), (PEEP, [11, 6], "hold"), (PEEP, [11, 5], None), (PEEP, [11, 5, 11], "end"),
        (FILM, [1], "hold"), (FILM, [1, 0], None), (FILM, [1, 0, 1], "hold"),
    ],
)  # fmt: skip
def test_a_hold_lifts_only_at_its_own_limit_and_a_second_one_can_end_treatment(hold, values, expected):
    readings = [(at(1, hour), value) for hour, value in enumerate(values)]
    held = held_at(hold, [*reversed(readings), (at(3, 0), 99)], at(2, 0))
    assert (held and ("end" if held.ends_treatment else "hold")) == expected
