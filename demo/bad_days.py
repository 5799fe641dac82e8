"""Subjects whose time in the trial leaves the usual path. Most are at site 1, which has the logins."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from random import Random
from uuid import uuid4

from crfs.actions import Entry
from crfs.actions.moving import move_subject
from crfs.actions.visits import mark_not_done
from demo.answers import Answers, baseline, discharge, events, follow_up, screening
from demo.history import History
from demo.patients import Course, invent_patient
from demo.staff import Staff, Team
from hobit import clock
from hobit.accounts.roles import Role
from randomization.actions.screening import screen_patient

# GOSE categories, by visit.
RECOVERS = {"month3": 5, "month6": 6}
STAYS_UNCONSCIOUS = {"month3": 2, "month6": 2}
TENSION_PNEUMOTHORAX = events.Event(
    term="Pneumothorax",
    share=0,
    grade=4,
    seriousness="life_threatening",
    interest="pneumothorax",
    treatment="procedure",
    narrative="A tension pneumothorax was decompressed at the bedside, and a chest tube was placed.",
)


@dataclass(frozen=True)
class BadDay:
    """One subject's unusual story."""

    days_ago: float
    course: Course
    # The usual forms are entered for this many days. Then comes `happens`.
    usual_days: float
    happens: Callable[[History], None]
    first_site: int = 1
    # The answer to Randomize never reaches the site, which opens an envelope.
    falls_back_to_envelope: bool = False

    def act_out(self, random: Random, staff: Staff, screened_at: datetime) -> None:
        team = staff.teams[self.first_site - 1]
        until = screened_at + timedelta(self.usual_days)
        history = History(
            random,
            staff,
            team,
            screened_at,
            until,
            course=self.course,
            falls_back_to_envelope=self.falls_back_to_envelope,
        )
        history.has_backlog = False
        history.act_out()
        self.happens(history)


def _dies_during_treatment(history: History) -> None:
    history.report(2.05, "logs", "adverse_event", events.fatal_event(history.case))


def _is_stopped_for_good(history: History) -> None:
    event = events.adverse_event(history.random, history.case, TENSION_PNEUMOTHORAX, onset=2.9)
    history.report(3.2, "logs", "adverse_event", event | {"ae_action": "stopped"})


def _wakes_and_declines(history: History) -> None:
    refusal = {"subject_consent": "declined", "subject_consent_date": history.case.on(12)}
    consent = baseline.consent(history.random, history.case)
    history.report(12.1, "baseline", "consent", consent | refusal)


def _is_transferred(history: History) -> None:
    transfer: Answers = {"discharge_destination": "hospital", "icu_days": "1", "ventilator_days": "1"}
    answers = discharge.discharge(history.random, history.case) | transfer
    history.report(0.3, "discharge", "discharge", answers | {"discharge_supports": ["ventilator"]})


def _has_dates_that_conflict(history: History) -> None:
    """The last contact is mistyped, and comes before the discharge."""
    history.report(15, "discharge", "discharge", discharge.discharge(history.random, history.case))
    lost: Answers = {"end_reason": "lost", "last_contact_date": history.case.on(4), "contact_attempts": "6"}
    history.report(58, "end", "end_of_study", lost)


def _is_not_reached_at_month_6(history: History) -> None:
    interview = follow_up.interview(5, date.fromisoformat(history.case.on(87)))
    history.report(87.1, "month3", "gose", interview, Role.ASSESSOR)
    for day in (165, 176, 188):
        attempt = follow_up.failed_attempt(history.day_zero + timedelta(day))
        history.report(day + 0.1, "contacts", "contact_attempt", attempt, Role.ASSESSOR)
    unreached = follow_up.interview(None, history.day_zero + timedelta(200))
    history.report(200.1, "month6", "gose", unreached, Role.ASSESSOR)


def _moves_and_is_readmitted(history: History) -> None:
    staff = history.staff
    history.team = staff.teams[0]
    with clock.pretend(history.randomized_at + timedelta(36)):
        reason = "The subject now lives near the other site."
        move_subject(
            subject=history.subject,
            site=history.team.site,
            reason=reason,
            by=staff.central[Role.DATA_MANAGER],
        )
    with clock.pretend(history.randomized_at + timedelta(40)):
        reason = "The window closed during the move."
        mark_not_done(
            subject=history.subject, visit="day30", reason=reason, by=history.team.members[Role.COORDINATOR]
        )
    flag: Answers = {"flag_heard_on": history.case.on(78), "flag_kind": "readmission"}
    history.report(79, "contacts", "event_flag", flag, Role.ASSESSOR)


def _course(discharge_day: int, gose: dict[str, int], *, death_day: int | None = None) -> Course:
    return Course(
        death_day=death_day, withdrawal_day=None, is_lost=False, discharge_day=discharge_day, gose=gose
    )


BAD_DAYS = (
    BadDay(
        days_ago=2.4,
        course=_course(2, STAYS_UNCONSCIOUS, death_day=2),
        usual_days=1.5,
        happens=_dies_during_treatment,
    ),
    BadDay(days_ago=3.6, course=_course(20, RECOVERS), usual_days=2.9, happens=_is_stopped_for_good),
    BadDay(days_ago=13, course=_course(20, RECOVERS), usual_days=11, happens=_wakes_and_declines),
    BadDay(days_ago=4.3, course=_course(0, STAYS_UNCONSCIOUS), usual_days=0.02, happens=_is_transferred),
    BadDay(
        days_ago=60, course=_course(14, STAYS_UNCONSCIOUS), usual_days=14, happens=_has_dates_that_conflict
    ),
    BadDay(days_ago=205, course=_course(16, RECOVERS), usual_days=70, happens=_is_not_reached_at_month_6),
    BadDay(
        days_ago=79.5,
        course=_course(16, RECOVERS),
        usual_days=22,
        happens=_moves_and_is_readmitted,
        first_site=2,
    ),
    # The database stalled, and an envelope took the place of a draw. The statistician has yet to confirm it.
    BadDay(
        days_ago=1.7,
        course=_course(20, RECOVERS),
        usual_days=1.6,
        happens=lambda _: None,
        first_site=2,
        falls_back_to_envelope=True,
    ),
)


def seek_a_representative(random: Random, team: Team, now: datetime) -> None:
    """Screen an eligible patient with no one to consent yet, who stays pending until the window closes."""
    patient = invent_patient(random, now)
    answers = screening.eligibility(random, patient, now)
    entry = Entry(answers | {"consent": "unavailable", "consented_at": ""})
    screen_patient(site=team.site, request_key=uuid4(), entry=entry, by=team.members[Role.COORDINATOR])
