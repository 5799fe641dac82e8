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

RECOVERS = {"month3": 5, "month6": 6}
STAYS_ASLEEP = {"month3": 2, "month6": 2}
TENSION_PNEUMOTHORAX = events.Event(
    "Pneumothorax", 0, 4, "life_threatening", "pneumothorax", "procedure",
    "A tension pneumothorax was decompressed at the bedside, and a chest tube was placed.",
)  # fmt: skip


@dataclass(frozen=True)
class BadDay:
    days_ago: float
    course: Course
    # The usual forms are entered for this many days. Then comes `happens`.
    usual_days: float
    happens: Callable[[History], None]
    first_site: int = 1
    loses_the_answer: bool = False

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
            loses_the_answer=self.loses_the_answer,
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
    history.report(12.1, "baseline", "consent", baseline.consent(history.random, history.case) | refusal)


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


BAD_DAYS = (
    BadDay(2.4, Course(2, None, False, 2, STAYS_ASLEEP), 1.5, _dies_during_treatment),
    BadDay(3.6, Course(None, None, False, 20, RECOVERS), 2.9, _is_stopped_for_good),
    BadDay(13, Course(None, None, False, 20, RECOVERS), 11, _wakes_and_declines),
    BadDay(4.3, Course(None, None, False, 0, STAYS_ASLEEP), 0.02, _is_transferred),
    BadDay(60, Course(None, None, False, 14, STAYS_ASLEEP), 14, _has_dates_that_conflict),
    BadDay(205, Course(None, None, False, 16, RECOVERS), 70, _is_not_reached_at_month_6),
    BadDay(79.5, Course(None, None, False, 16, RECOVERS), 22, _moves_and_is_readmitted, first_site=2),
    # The database stalled, and an envelope took the place of a draw. The statistician has yet to confirm it.
    BadDay(
        1.7, Course(None, None, False, 20, RECOVERS), 1.6, lambda _: None, first_site=2, loses_the_answer=True
    ),
)


def seek_a_representative(random: Random, team: Team, now: datetime) -> None:
    """An eligible patient, who stays pending for the hours that their window has left."""
    facts = screening.eligibility(random, invent_patient(random, now), now)
    sought = Entry(facts | {"consent": "unavailable", "consented_at": ""})
    screen_patient(site=team.site, request_key=uuid4(), entry=sought, by=team.members[Role.COORDINATOR])
