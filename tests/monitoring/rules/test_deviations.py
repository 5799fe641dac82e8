import pytest

from monitoring.rules.deviations import deviations_of
from tests.monitoring.rules.casebooks import CONTROL, DIVE, NBH, casebook, day


def session(number, hours, more=""):
    words = f"""session_number={number} session_given=1 session_parts=dive session_started_at={hours}h session_pressure=2.0
    session_dive_minutes=60 session_icp=12 session_icp_unstable=0 session_map=88 session_systolic=120 {more}"""
    return " ".join(word.replace("=", f"#{number}=") for word in words.split())


def found(words="", **options):
    return list(deviations_of(casebook(words, **options)))


def kinds(words="", **options):
    return [deviation.kind for deviation in found(words, **options)]


FIRST = session(1, 2)
SKIPPED = "session_number=1 session_given=0"
DAY30 = "day30_status=alive day30_checked_on=30d"
MONTH3 = "gose_respondent=subject gose_alive=1 gose_date=91d"

SESSIONS = [
    (session(1, 4), []),
    (session(1, 4.02), ["late_first"]),
    (f"{SKIPPED} {session(2, 14)}", ["late_first"]),
    (session(2, 14), []),
    (f"{FIRST} {session(2, 12)}", []),
    (f"{FIRST} {session(2, 16)}", []),
    (f"{FIRST} {session(2, 16.02)}", ["out_of_window"]),
    (f"{FIRST} {session(2, 10)}", ["out_of_window"]),
    (f"{FIRST} {session(2, 9.98)}", ["too_soon"]),
    (f"{FIRST} {session(11, 14)}", ["too_many"]),
    (session(1, 2, "session_dive_minutes=66"), []),
    (session(1, 2, "session_dive_minutes=67 session_pressure=2.5"), ["wrong_dose"]),
    (session(1, 2, "session_parts=nbh"), ["wrong_treatment"]),
    (session(1, 2, "session_map=72 session_systolic=100"), []),
    (session(1, 2, "session_map=71"), ["no_transport"]),
    (session(1, 2, "session_systolic=99"), ["no_transport"]),
    (session(1, 2, "session_icp_unstable=1"), ["no_transport"]),
    (session(1, 2, "checklist_cuff=no"), ["checklist"]),
    (session(1, 2, "session_fio2_needed=50 session_peep=10"), []),
    (session(1, 2, "session_peep=11"), ["hold"]),
    (f"lung_at=1h lung_fio2_needed=51 {FIRST}", ["hold"]),
    (f"lung_at=3h lung_fio2_needed=51 {FIRST}", []),
    (f"film_done=1 film_at=1h film_toxicity=1 {FIRST}", ["hold"]),
    (f"treatment_end_reason=commands treatment_ended_at=1h {FIRST}", ["ended"]),
    (f"lung_at=3h lung_fio2_needed=51 {FIRST} session_started_at=?", []),
]


@pytest.mark.parametrize(("words", "expected"), SESSIONS, ids=range(len(SESSIONS)))
def test_a_session_deviates_only_beyond_each_limit(words, expected):
    deviations = found(words, arm=DIVE, hours=200)
    assert [deviation.kind for deviation in deviations] == expected
    assert all(
        deviation.reveals_arm and not deviation.is_reported and deviation.form == "session"
        for deviation in deviations
    )


def test_a_session_in_the_control_arm_is_the_wrong_treatment_and_never_late():
    assert kinds(session(1, 9), hours=20) == ["wrong_treatment"]


def test_a_deviation_is_dated_at_the_site_and_keeps_its_key_through_a_correction():
    (before,) = found(f"{FIRST} {session(2, 13, 'session_pressure=2.5')}", arm=DIVE, hours=20)
    (after,) = found(f"{FIRST} {session(2, 15, 'session_pressure=2.4')}", arm=DIVE, hours=90)
    assert (before.occurred_on, after.occurred_on, before.instance) == (day(0), day(1), 2)
    assert before.key == after.key


def test_the_same_slip_in_two_sessions_is_two_deviations():
    words = f"{session(1, 2, 'session_pressure=2.5')} {session(2, 14, 'session_pressure=2.5')}"
    assert len({deviation.key for deviation in found(words, arm=DIVE, hours=20)}) == 2


@pytest.mark.parametrize(
    ("words", "arm", "hours", "is_late"),
    [
        ("", NBH, 52, False),
        ("", NBH, 53, True),
        (SKIPPED, DIVE, 53, True),
        ("", CONTROL, 53, False),
        ("end_reason=died death_date=0d", DIVE, 53, False),
        ("end_reason=died death_date=1d", DIVE, 53, True),
        ("end_reason=withdrew withdrawal_date=0d", DIVE, 53, False),
        ("treatment_end_reason=commands treatment_ended_at=3h", DIVE, 53, False),
    ],
)
def test_treatment_that_never_began_is_late_if_it_was_still_owed(words, arm, hours, is_late):
    assert kinds(words, arm=arm, hours=hours) == ["late_first"] * is_late


def test_a_first_session_that_comes_at_last_is_the_same_deviation():
    (absent,) = found(arm=DIVE, hours=60)
    (late,) = found(session(1, 61), arm=DIVE, hours=70)
    assert (absent.key, absent.instance, absent.reveals_arm, late.instance) == (late.key, None, True, 1)


@pytest.mark.parametrize(
    ("words", "expected"),
    [("age=65", []), ("age=66", ["ineligible"]), ("age=?", []), ("injured_at=-7h admitted_at=-6h", []), ("injured_at=-7h admitted_at=-6.1h", ["ineligible"])],
)  # fmt: skip
def test_eligibility_is_judged_on_todays_facts_as_of_randomization(words, expected):
    assert kinds(words, hours=500) == expected


def test_an_envelopes_flags_are_deviations_but_for_the_quota():
    flags = {
        "ineligible": "Not eligible.",
        "quota": "Overruns.",
        "void": "It was void.",
        "order": "Out of order.",
    }
    deviations = found("age=70", flags=flags)
    assert [deviation.key for deviation in deviations] == ["ineligible", "envelope/order", "envelope/void"]
    assert "Age outside" in deviations[0].description
    assert not any(deviation.reveals_arm for deviation in deviations)


def test_an_envelopes_word_on_eligibility_stands_only_until_there_are_facts():
    flags = {"ineligible": "Not eligible."}
    assert (kinds(flags=flags, drafts=["eligibility"]), kinds(flags=flags)) == (["ineligible"], [])


@pytest.mark.parametrize(
    ("words", "today", "expected"),
    [
        ("", 37, []),
        ("", 38, ["missed_visit/day30"]),
        (f"{DAY30} day30_checked_on=22d", 50, ["visit_out_of_window/day30"]),
        (f"{DAY30} day30_checked_on=23d", 50, []),
        (f"{DAY30} day30_checked_on=37d", 50, []),
        (f"{DAY30} day30_checked_on=38d", 50, ["visit_out_of_window/day30"]),
        ("end_reason=died death_date=37d", 300, []),
        ("end_reason=died death_date=38d", 300, ["missed_visit/day30"]),
        (f"{DAY30} end_reason=withdrew withdrawal_date=50d", 300, []),
        ("day30_status=dead day30_death_date=5d day30_checked_on=6d", 300, []),
        ("day30_status=dead day30_death_date=30d day30_checked_on=60d", 300, []),
        (f"{DAY30} day30_checked_on=10d end_reason=died death_date=20d", 300, ["visit_out_of_window/day30"]),
        (f"{DAY30} {MONTH3} gose_date=105d", 203, []),
        (f"{DAY30} {MONTH3} gose_date=106d", 204, ["visit_out_of_window/month3", "missed_visit/month6"]),
        (f"{DAY30} gose_respondent=unreached gose_date=110d", 120, ["missed_visit/month3"]),
        (f"{DAY30} gose_respondent=unreached gose_date=91d end_reason=died death_date=80d", 120, []),
    ],
)
def test_a_visit_is_owed_within_its_window_while_the_subject_is_followed(words, today, expected):
    deviations = found(words, hours=24 * today)
    assert [deviation.key for deviation in deviations] == expected
    assert not any(deviation.reveals_arm for deviation in deviations)


def test_what_a_site_reported_reveals_the_arm_as_its_form_does():
    blind, revealing = found(
        "deviation_kind=consent deviation_date=1d deviation_cause=oversight "
        "treatment_deviation_kind=pressure treatment_deviation_date=? treatment_deviation_description=Leak."
    )
    assert (blind.kind, blind.label, blind.description) == (
        "consent",
        "Consent taken or documented wrongly",
        "Main cause: Oversight.",
    )
    assert (blind.occurred_on, blind.is_reported, blind.reveals_arm) == (day(1), True, False)
    assert (revealing.description, revealing.occurred_on, revealing.reveals_arm) == ("Leak.", day(0), True)
    assert blind.key != revealing.key
