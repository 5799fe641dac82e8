"""Starts and stops the safety clocks. A late clock never blocks a step."""

from collections.abc import Sequence
from datetime import datetime

from django.db.models import QuerySet

from adverse_events.deadlines import after_working_days, hours_later
from adverse_events.definition import current_safety
from adverse_events.models import Case, Clock
from hobit import clock

Kind = Clock.Kind
# Their owners cannot act while a follow-up is being reviewed, so that time does not count against them.
SUSPENDED_KINDS = (Kind.DECISION, Kind.NOTICE)
# Removing an event and restoring it gives none of these more time.
RESUMED_KINDS = (
    *SUSPENDED_KINDS,
    Kind.COMPLETION,
    Kind.CAUSALITY,
    Kind.REVIEW,
    Kind.RULING,
    Kind.FILING,
    Kind.FURTHER,
)


def due_at(kind: Kind, start: datetime) -> datetime:
    """Return when a clock of this kind runs out, by the study's time limits."""
    rules = current_safety().clocks
    working_days = {
        Kind.AMENDMENT: rules.amendment_working_days,
        Kind.RECEIPT: rules.receipt_working_days,
        Kind.FILING: rules.filing_working_days,
        Kind.FURTHER: rules.filing_working_days,
    }
    if kind in working_days:
        return after_working_days(start, working_days[kind], rules)
    hours = {
        Kind.REPORT: rules.report_hours,
        Kind.COMPLETION: rules.completion_hours,
        Kind.CAUSALITY: rules.causality_hours,
        Kind.REVIEW: rules.review_hours,
        Kind.ASSESSMENT: rules.review_hours,
        Kind.ANSWER: rules.answer_hours,
        Kind.RULING: rules.ruling_hours,
        Kind.DECISION: rules.decision_hours,
        Kind.ACTION: rules.action_hours,
        Kind.NOTICE: rules.notice_hours,
        Kind.FOLLOW_UP: rules.follow_up_days * 24,
    }
    return hours_later(start, hours[kind])


def running(case: Case, *kinds: Kind) -> Clock | None:
    """Return the case's running clock of one of these kinds that runs out first."""
    return case.clocks.filter(kind__in=kinds, stopped_at=None).order_by("due_at").first()


def start(case: Case, kind: Kind, at: datetime) -> Clock:
    """Start a clock, unless one of its kind is running or can run on: a follow-up gives nobody more time."""
    return running(case, kind) or resume(case, kind) or _new_clock(case, kind, at)


def resume(case: Case, kind: Kind) -> Clock | None:
    """Let the case's latest clock of this kind run on, and return it, if it was dropped."""
    latest = case.clocks.filter(kind=kind).last() if kind in RESUMED_KINDS else None
    if latest is None or not latest.is_dropped:
        return None
    if kind in SUSPENDED_KINDS and latest.stopped_at:
        latest.due_at += clock.now() - latest.stopped_at
    latest.stopped_at = None
    latest.is_void = False
    latest.is_dropped = False
    latest.save()
    return latest


def forget(case: Case, kind: Kind) -> None:
    """Make the next clock of this kind a new one, because what it times is new."""
    case.clocks.filter(kind=kind, is_dropped=True).update(is_dropped=False)


def _new_clock(case: Case, kind: Kind, at: datetime) -> Clock:
    return case.clocks.create(kind=kind, subject=case.subject, started_at=at, due_at=due_at(kind, at))


def stop(case: Case, kind: Kind, at: datetime) -> None:
    """Stop a clock because what it timed was done."""
    case.clocks.filter(kind=kind, stopped_at=None).update(stopped_at=at)


def void(clocks: QuerySet[Clock]) -> None:
    """Stop any of these clocks that are running, and mark them as never having been owed."""
    clocks.filter(stopped_at=None).update(stopped_at=clock.now(), is_void=True)


def drop(clocks: QuerySet[Clock]) -> None:
    """Stop any of these clocks that are running, because they are no longer owed.

    One that was missed stays on record as late. The others were not met, so they are not on time but void.
    """
    now = clock.now()
    clocks.filter(stopped_at=None, due_at__lt=now).update(stopped_at=now, is_dropped=True)
    clocks.filter(stopped_at=None).update(stopped_at=now, is_dropped=True, is_void=True)


def set_report_clock(case: Case, aware_at: Sequence[datetime], *, is_submitted: bool) -> None:
    """Create or update the clock for the site's report of a serious event.

    It stops once, at the first submission as serious. Its start follows the form, which can be corrected.
    `aware_at` holds the form's times of awareness, the most exact first.
    """
    report_clock = case.clocks.filter(kind=Kind.REPORT).first()
    if report_clock is None:
        report_clock = Clock(case=case, kind=Kind.REPORT, subject_id=case.subject_id, started_at=clock.now())
    if report_clock.is_void or report_clock.stopped_at is None:
        report_clock.stopped_at = clock.now() if is_submitted else None
        report_clock.is_void = False
    # What the site learned after its report is not what that report was about.
    latest_start = report_clock.stopped_at or clock.now()
    possible_starts = [instant for instant in aware_at if instant <= latest_start]
    if possible_starts:
        report_clock.started_at = possible_starts[0]
    report_clock.due_at = due_at(Kind.REPORT, report_clock.started_at)
    report_clock.save()
