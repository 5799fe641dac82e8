from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adverse_events.deadlines import after_working_days, hours_later
from adverse_events.definition import current_safety
from adverse_events.models import Clock
from adverse_events.tasks import chase_clocks
from crfs.actions.locks import lock_trial
from hobit import clock
from hobit.outbox.models import Mail
from hobit.outbox.tasks import send_due_mail
from tests.adverse_events.cast import EXPEDITED, told
from tests.helpers import at_once

CHICAGO = ZoneInfo("America/Chicago")


def chicago(text):
    return datetime.fromisoformat(text).replace(tzinfo=CHICAGO)


@pytest.mark.parametrize(
    ("start", "hours", "due"),
    [
        ("2026-06-05 17:00", 72, "2026-06-08 17:00"),  # A weekend counts.
        ("2026-12-24 09:00", 24, "2026-12-25 09:00"),  # So does a holiday.
        ("2026-03-07 12:00", 24, "2026-03-08 13:00"),  # The clocks go forward.
        ("2026-10-30 12:00", 72, "2026-11-02 11:00"),  # They go back.
    ],
)
def test_hours_are_elapsed_hours(start, hours, due):
    assert hours_later(chicago(start), hours) == chicago(due)


@pytest.mark.parametrize(
    ("notice", "last_day"),
    [
        ("2026-04-06 09:00", "2026-04-20"),  # A Monday.
        ("2026-04-10 23:30", "2026-04-24"),  # Friday at the sponsor, but Saturday in UTC.
        ("2026-04-11 09:00", "2026-04-24"),  # A Saturday.
        ("2026-06-26 09:00", "2026-07-13"),  # 4 July is a Saturday, and is kept on the Friday.
        ("2026-11-20 09:00", "2026-12-07"),  # Thanksgiving.
        ("2026-12-21 09:00", "2027-01-06"),  # Christmas and New Year.
        ("2026-03-02 09:00", "2026-03-16"),  # The clocks go forward.
        ("2026-10-26 09:00", "2026-11-09"),  # They go back.
        ("2026-10-05 09:00", "2026-10-20"),  # Columbus Day is a federal holiday.
    ],
)
def test_ten_working_days_end_at_midnight_at_the_sponsor(notice, last_day):
    assert after_working_days(chicago(notice), 10, current_safety().clocks) == chicago(f"{last_day} 23:59:59")


def test_the_study_can_add_days_off():
    rules = current_safety().clocks.model_copy(update={"days_off": [date(2026, 4, 7)]})
    assert after_working_days(chicago("2026-04-06 09:00"), 10, rules) == chicago("2026-04-21 23:59:59")


@given(st.datetimes(datetime(2020, 1, 1), datetime(2040, 1, 1), timezones=st.just(UTC)), st.integers(0, 200))  # noqa: DTZ001
def test_the_deadline_is_a_weekday_about_two_weeks_on_and_never_earlier_for_a_later_notice(notice, hours):
    due, later = (
        after_working_days(start, 10, current_safety().clocks)
        for start in (notice, notice + timedelta(hours=hours))
    )
    assert due <= later and due.astimezone(CHICAGO).weekday() < 5
    assert timedelta(days=12) <= due - notice + timedelta(hours=2) and due - notice <= timedelta(days=20)


def chase_at(running, **offset):
    with clock.pretend(running.started_at + timedelta(**offset)):
        chase_clocks()
        chase_clocks()
    return told("Reminder"), told("Overdue")


SITE = ["coordinator", "investigator"]
MEDICAL = ["medical_monitor"]
SPONSOR = ["principal_investigator"]
CHASES = [
    ("draft", 15, 17, 25, SITE, SITE + MEDICAL),
    ("safety_review", 47, 49, 73, ["safety_monitor"], ["arbiter", *MEDICAL, "safety_monitor"]),
    ("arbitration", 47, 49, 73, ["arbiter"], ["arbiter", *MEDICAL]),
    ("exposure", 24, None, 21 * 24, MEDICAL, MEDICAL + SPONSOR),
    ("to_file", 24, None, 21 * 24, SPONSOR, MEDICAL + SPONSOR),
]


@pytest.mark.parametrize("downtime", [False, True])
@pytest.mark.parametrize(("state", "early", "soon", "late", "reminded", "escalated"), CHASES)
def test_a_reminder_and_an_escalation_each_go_once(
    state, early, soon, late, reminded, escalated, downtime, cast
):
    running = cast.reach(state).clocks.get(stopped_at=None)
    if not downtime:
        assert chase_at(running, hours=early) == ([], [])
        soon = soon or (running.due_at - running.started_at) / timedelta(hours=1) - 1
        assert chase_at(running, hours=soon) == (reminded, [])
    for hours in (late, late + 100):
        assert chase_at(running, hours=hours) == (reminded, escalated)


def test_workers_at_once_escalate_once(committing, cast):
    with clock.pretend(clock.now() - timedelta(days=2)):
        cast.reach("draft")
    at_once([chase_clocks] * 3)
    assert told("Overdue") == SITE + MEDICAL


def test_a_late_report_is_accepted_and_its_lateness_follows_the_form(cast):
    now = clock.now().replace(second=0, microsecond=0)
    onset, aware = ((now - timedelta(hours=hours)).isoformat() for hours in (31, 30))
    with clock.pretend(now):
        case = cast.report(ae_onset_at=onset, ae_aware_at=aware)
    assert (case.stage, case.clocks.get().late_by) == ("medical_review", timedelta(hours=6))
    [finding] = case.record.findings
    case = cast.amend(
        ae_serious_aware_at=(now - timedelta(hours=24)).isoformat(), **{f"later:{finding}": "1"}
    )
    assert case.clocks.get().late_by is None
    assert chase_at(case.clocks.get(), hours=500) == ([], [])


def test_no_follow_up_question_or_takeover_restarts_the_72_hours_and_a_late_ruling_counts(cast):
    running = cast.reach("safety_review").clocks.get(stopped_at=None)
    with clock.pretend(running.started_at + timedelta(hours=80)):
        cast.take("ask")
        cast.take("forward")
        cast.amend(ae_outcome="resolving")
        cast.take("forward")
        cast.take("take_over")
        case = cast.take("rule", by="arbiter")
    assert (case.stage, case.clocks.get(kind="ruling").late_by) == ("follow_up", timedelta(hours=8))


def test_the_sponsors_clock_runs_from_first_notice_and_is_void_without_exposure(cast):
    first_notice = cast.reach("safety_review").first_notice_at
    with clock.pretend(first_notice + timedelta(days=30)):
        running = cast.take("rule", ruling=EXPEDITED).clocks.get(stopped_at=None)
        assert (running.started_at, bool(running.late_by)) == (first_notice, True)
        cast.take("expose", was_exposed=False)
    assert Clock.objects.get(kind="filing").late_by is None


@pytest.mark.parametrize(
    ("state", "roles"),
    [
        ("draft", "coordinator investigator medical_monitor"),
        ("safety_review", "safety_monitor arbiter medical_monitor"),
        ("arbitration", "arbiter medical_monitor"),
        ("exposure", "medical_monitor principal_investigator"),
        ("to_file", "medical_monitor principal_investigator"),
    ],
)
def test_a_running_clock_counts_down_on_the_home_pages_of_those_it_concerns(state, roles, cast, browse):
    cast.reach(state)
    others = [
        "coordinator",
        "coordinator2",
        "safety_monitor",
        "arbiter",
        "project_manager",
        "principal_investigator",
    ]
    assert {
        role for role in {*others, *roles.split()} if "data-seconds-left" in browse(role).get("/").text
    } == set(roles.split())


def test_mail_that_fails_shows_on_the_home_page_until_it_goes(cast, browse, settings):
    def shown():
        return [
            "Email that has not been sent" in browse(role).get("/").text
            for role in ("medical_monitor", "administrator")
        ]

    cast.report()
    working = settings.EMAIL_BACKEND
    settings.EMAIL_BACKEND = "tests.adverse_events.test_clocks.Refusing"
    send_due_mail()
    page = browse("administrator").get("/").text
    assert (
        shown() == [True, True]
        and "mailbox full" in page
        and str(cast.case) not in page
        and "HB-" not in page
    )
    settings.EMAIL_BACKEND = working
    with clock.pretend(clock.now() + timedelta(minutes=2)):
        send_due_mail()
    assert shown() == [False, False] and not Mail.objects.filter(sent_at=None).exists()


class Refusing:
    def __init__(self, **options):
        raise OSError("mailbox full")


def test_later_news_wipes_no_lateness_and_an_upgrade_is_timed_by_its_own_submission(cast):
    start = clock.now().replace(second=0, microsecond=0) + timedelta(minutes=1)

    def at(hours):
        return clock.pretend(start + timedelta(hours=hours))

    times = dict.fromkeys(("ae_onset_at", "ae_aware_at"), start.isoformat())
    with at(30):
        cast.report(**times)
    with at(50):
        case = cast.amend(ae_serious_aware_at=clock.now().isoformat())
    assert case.clocks.get().late_by == timedelta(hours=6)
    with at(1):
        cast.reach("coding", **times)
        cast.take("forward")
    with at(40):
        case = cast.amend(
            ae_seriousness=["disability"], ae_serious_aware_at=(start + timedelta(hours=9)).isoformat()
        )
    assert case.clocks.get(kind="report").late_by == timedelta(hours=7)


def test_a_serious_draft_counts_from_its_saving_and_under_a_lock_the_data_manager_is_reminded(cast, user):
    running = cast.report(submit=False, ae_aware_at="").clocks.get()
    lock_trial(reason="Review", by=user("data_manager"))
    assert chase_at(running, hours=17) == (["coordinator", "data_manager", "investigator"], [])
