"""The sponsor's expedited report of an event that is serious, unexpected and related."""

from datetime import date
from uuid import UUID

from adverse_events.actions import clocks
from adverse_events.actions.transitions import begin_step, move
from adverse_events.chain import STEPS
from adverse_events.deadlines import end_of
from adverse_events.definition import current_safety
from adverse_events.models import Case, Clock, Filing
from adverse_events.reporting.actions import evaluations
from adverse_events.reporting.actions.telling import lock_reports, settle
from adverse_events.reporting.selectors import evaluation_of
from adverse_events.selectors.deadlines import SPONSORS_KINDS
from adverse_events.texts import checked_text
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
        _start_clock(case)
        move(case, "expedite", next_state, by)


def drop_filing(case: Case, by: Actor) -> None:
    """Mark an expedited report as no longer needed, and drop what is left of the sponsor's clocks."""
    if case.filing == Filing.NOT_NEEDED:
        return
    lock_reports()
    if case.filing in STEPS["lapse"].from_states:
        move(case, "lapse", Filing.NOT_NEEDED, by)
    clocks.drop(case.clocks.filter(kind__in=SPONSORS_KINDS))


@action
def confirm_exposure(*, case: Case, token: UUID, was_exposed: bool, by: User) -> None:
    """Record whether the subject had the study treatment before the event.

    Either answer tells the sponsor something of the arm, and a yes opens the whole case to them.
    """
    begin_step(case, "expose", token, by)
    record_event(event="unblinding", details={"case": case.code}, by=by)
    if was_exposed:
        case.is_unblinded = True
        _start_clock(case)
        move(case, "expose", Filing.TO_FILE, by, summary="Exposed: unblinded to the sponsor")
    else:
        move(case, "expose", Filing.NOT_EXPOSED, by, summary="Not exposed")
        clocks.void(case.clocks.filter(kind=Clock.Kind.FILING))


@action
def record_filing(*, case: Case, token: UUID, filed_on: date, text: str = "", by: User) -> None:
    """Record the day on which the sponsor filed the expedited report with FDA.

    That ends the clock of a follow-up report. The first report's runs on until everyone else is told too.
    """
    begin_step(case, "file", token, by)
    evaluations.adopt_earlier_filing(case)
    zone = current_safety().clocks.sponsor_zone
    now = clock.now()
    further_clock = clocks.running(case, Clock.Kind.FURTHER)
    # There was no report to file before the adjudication called for one.
    earliest = case.steps.filter(name="expedite").latest("pk").at.astimezone(zone).date()
    today = now.astimezone(zone).date()
    if not earliest <= filed_on <= today:
        raise Refused(f"The date of filing must be from {show_date(earliest)} to today.")
    reference = checked_text(text)
    if further_clock:
        clocks.stop(case, Clock.Kind.FURTHER, min(now, end_of(filed_on, zone)))
    else:
        evaluations.record_fda_told(case, filed_on, reference, by)
    move(case, "file", Filing.FILED, by, summary=f"Filed on {show_date(filed_on)}", text=reference)


def _start_clock(case: Case) -> None:
    """Start from the first notice, however long review took, or for a further report from the follow-up."""
    lock_reports()
    if case.steps.filter(name="file").exists():
        evaluations.adopt_earlier_filing(case)
        if evaluation := evaluation_of(case):
            clocks.resume(case, Clock.Kind.FILING)
            settle(evaluation)
        clocks.start(case, Clock.Kind.FURTHER, case.follow_up_at or clock.now())
        return
    filing_clock = clocks.start(case, Clock.Kind.FILING, case.first_notice_at or clock.now())
    # A clock that runs on keeps its evaluation, and with it whoever has been told already.
    if case.is_unblinded and not hasattr(filing_clock, "report"):
        evaluations.open_evaluation(case, filing_clock)
