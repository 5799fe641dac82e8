"""Starts and stops the reporting clocks, and sends their reminders. A late clock never blocks a step."""

from collections.abc import Sequence
from datetime import datetime

from django.db.models import QuerySet

from adverse_events.chain import WITH_SAFETY_MONITOR
from adverse_events.deadlines import after_working_days, hours_later
from adverse_events.definition import current_safety
from adverse_events.mail import SITE_STAFF, reviewers_for, send_email, whose_turn
from adverse_events.models import Case, Clock
from crfs.controls.locks import Locks
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.accounts.selectors import users_with_roles
from hobit.audit.actions import System, action
from hobit.trial.actions import lock_subject
from hobit.trial.times import show_instant

Kind = Clock.Kind


def due_at(kind: Kind, start: datetime) -> datetime:
    """Return when a clock of this kind runs out, by the study's time limits."""
    rules = current_safety().clocks
    if kind is Kind.FILING:
        return after_working_days(start, rules)
    if kind is Kind.REPORT:
        return hours_later(start, rules.report_hours)
    return hours_later(start, rules.ruling_hours)


def start(case: Case, kind: Kind, at: datetime) -> None:
    """Start a clock, unless one of its kind is running: a follow-up gives nobody more time."""
    if not case.clocks.filter(kind=kind, stopped_at=None).exists():
        case.clocks.create(kind=kind, subject_id=case.subject_id, started_at=at, due_at=due_at(kind, at))


def stop(case: Case, kind: Kind, at: datetime) -> None:
    case.clocks.filter(kind=kind, stopped_at=None).update(stopped_at=at)


def void(clocks: QuerySet[Clock]) -> None:
    """Stop any of these clocks that are running, and mark them as never having been owed."""
    clocks.filter(stopped_at=None).update(stopped_at=clock.now(), is_void=True)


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


@action
def send_reminders(*, running: Clock, by: System) -> None:
    """Send a clock's reminder and its overdue notice, each once. After downtime, both can go together."""
    lock_subject(running.subject)
    running.refresh_from_db()
    now = clock.now()
    case_or_prompt = running.case or running.prompt
    if running.stopped_at is not None or case_or_prompt is None:
        return
    # Only the site's clock names the subject. The others go to blinded readers.
    name = running.subject if running.kind == Kind.REPORT else case_or_prompt
    what_is_due = f"{running.get_kind_display().lower()} for {name}"
    deadline = f"The deadline is {show_instant(running.due_at, running.zone)}."
    responsible, escalate_to = _recipients(running)
    if running.reminded_at is None and now >= running.remind_at:
        running.reminded_at = now
        send_email(
            responsible,
            f"Reminder: {what_is_due}",
            text=deadline,
            path=case_or_prompt.address,
            occasion=f"reminder {running.pk}",
            by=by,
        )
    if running.escalated_at is None and now > running.due_at:
        running.escalated_at = now
        send_email(
            responsible + escalate_to,
            f"Overdue: {what_is_due}",
            text=deadline,
            path=case_or_prompt.address,
            occasion=f"escalation {running.pk}",
            by=by,
        )
    running.save()


def _recipients(running: Clock) -> tuple[list[User], list[User]]:
    """Return those who must act, and those who are also told once the deadline has passed."""
    case = running.case
    medical_monitors = users_with_roles(Role.MEDICAL_MONITOR)
    if case is None or running.kind == Kind.REPORT:
        # Only a data manager can lift a lock.
        data_managers = users_with_roles(Role.DATA_MANAGER) if Locks(running.subject).over() else []
        site_staff = users_with_roles(*SITE_STAFF, site=running.subject.site)
        return site_staff + data_managers, medical_monitors
    if running.kind == Kind.FILING:
        responsible = whose_turn(case, case.filing)
        return responsible, medical_monitors + users_with_roles(Role.PRINCIPAL_INVESTIGATOR)
    safety_monitors = reviewers_for(case) if case.stage in WITH_SAFETY_MONITOR else []
    responsible = whose_turn(case, case.stage) or medical_monitors
    return responsible, safety_monitors + medical_monitors
