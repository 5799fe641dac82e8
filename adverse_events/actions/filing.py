"""The sponsor's expedited report of an event that is serious, unexpected and related."""

from datetime import date
from uuid import UUID

from adverse_events.actions import clocks
from adverse_events.actions.transitions import begin_step, checked_text, move
from adverse_events.chain import STEPS
from adverse_events.deadlines import end_of
from adverse_events.definition import current_safety
from adverse_events.models import Case, Clock, Filing
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor
from hobit.audit.actions import action, record_event
from hobit.errors import Refused
from hobit.trial.times import show_date


def update_filing(case: Case, by: Actor) -> None:
    """Call for an expedited report, or drop the need for one, after a final adjudication."""
    if case.ruling is None or not case.ruling.is_expedited:
        drop_filing(case, by)
    elif case.filing in STEPS["expedite"].from_states:
        # A case is unblinded once exposure has been confirmed, so that is not asked again.
        next_state = Filing.TO_FILE if case.is_unblinded else Filing.EXPOSURE
        move(case, "expedite", next_state, by)
        _start_clock(case)


def drop_filing(case: Case, by: Actor) -> None:
    """Mark an expedited report that has not been filed as no longer needed, and void its clock."""
    if case.filing in STEPS["lapse"].from_states:
        move(case, "lapse", Filing.NOT_NEEDED, by)
        clocks.void(case.clocks.filter(kind=Clock.Kind.FILING))


@action
def confirm_exposure(*, case: Case, token: UUID, was_exposed: bool, by: User) -> None:
    """Record whether the subject had the study treatment before the event.

    Either answer tells the sponsor something of the arm, and a yes opens the whole case to them.
    """
    begin_step(case, "expose", token, by)
    record_event(event="unblinding", details={"case": case.code}, by=by)
    if was_exposed:
        case.is_unblinded = True
        move(case, "expose", Filing.TO_FILE, by, summary="Exposed: unblinded to the sponsor")
        _start_clock(case)
    else:
        move(case, "expose", Filing.NOT_EXPOSED, by, summary="Not exposed")
        clocks.void(case.clocks.filter(kind=Clock.Kind.FILING))


@action
def record_filing(*, case: Case, token: UUID, filed_on: date, text: str = "", by: User) -> None:
    """Record the day on which the sponsor filed the expedited report, and stop its clock."""
    begin_step(case, "file", token, by)
    zone = current_safety().clocks.sponsor_zone
    now = clock.now()
    filing_clock = case.clocks.get(kind=Clock.Kind.FILING, stopped_at=None)
    earliest = filing_clock.started_at.astimezone(zone).date()
    today = now.astimezone(zone).date()
    if not earliest <= filed_on <= today:
        raise Refused(f"The date of filing must be from {show_date(earliest)} to today.")
    move(case, "file", Filing.FILED, by, summary=f"Filed on {show_date(filed_on)}", text=checked_text(text))
    clocks.stop(case, Clock.Kind.FILING, min(now, end_of(filed_on, zone)))


def _start_clock(case: Case) -> None:
    """Start from the first notice, however long review took, or for a further report from the follow-up."""
    was_filed_before = case.steps.filter(name="file").exists()
    if was_filed_before and case.follow_up_at:
        started_at = case.follow_up_at
    else:
        started_at = case.first_notice_at or clock.now()
    clocks.start(case, Clock.Kind.FILING, started_at)
