"""Starting and stopping clocks, and the mail that they call for. A late clock never refuses anything."""

from collections.abc import Sequence
from datetime import datetime

from django.db.models import QuerySet

from adverse_events.chain import WITH_SAFETY_MONITOR
from adverse_events.deadlines import after_hours, after_working_days
from adverse_events.definition import current_safety
from adverse_events.mail import SITE_STAFF, reviewers_for, tell, whose_turn
from adverse_events.models import Case, Clock
from crfs.controls.locks import Locks
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.accounts.selectors import people
from hobit.audit.actions import System, action
from hobit.trial.actions import lock_subject
from hobit.trial.times import show_instant

Kind = Clock.Kind


def due_at(kind: Kind, start: datetime) -> datetime:
    rules = current_safety().clocks
    if kind is Kind.FILING:
        return after_working_days(start, rules)
    return after_hours(start, rules.report_hours if kind is Kind.REPORT else rules.ruling_hours)


def start(case: Case, kind: Kind, at: datetime) -> None:
    """One that is running goes on: a follow-up buys nobody time."""
    if not case.clocks.filter(kind=kind, stopped_at=None).exists():
        case.clocks.create(kind=kind, subject_id=case.subject_id, started_at=at, due_at=due_at(kind, at))


def stop(case: Case, kind: Kind, at: datetime) -> None:
    case.clocks.filter(kind=kind, stopped_at=None).update(stopped_at=at)


def void(clocks: QuerySet[Clock]) -> None:
    clocks.filter(stopped_at=None).update(stopped_at=clock.now(), is_void=True)


def set_report_clock(case: Case, aware_at: Sequence[datetime], *, is_submitted: bool) -> None:
    """It stops once, at the first submission as serious. Its start follows the form, which can be corrected.

    `aware_at` holds the form's times of awareness, the most exact first. What the site learned after its
    report is not what that report was about.
    """
    found = case.clocks.filter(kind=Kind.REPORT).first() or Clock(
        case=case, kind=Kind.REPORT, subject_id=case.subject_id, started_at=clock.now()
    )
    if found.is_void or found.stopped_at is None:
        found.stopped_at, found.is_void = clock.now() if is_submitted else None, False
    known_by = found.stopped_at or clock.now()
    found.started_at = next((each for each in aware_at if each <= known_by), found.started_at)
    found.due_at = due_at(Kind.REPORT, found.started_at)
    found.save()


@action
def chase(*, running: Clock, by: System) -> None:
    """Each message goes once. After downtime, whichever are owed go together."""
    lock_subject(running.subject)
    running.refresh_from_db()
    now, about = clock.now(), running.case or running.prompt
    if running.stopped_at is not None or about is None:
        return
    name = running.subject if running.kind == Kind.REPORT else about
    what = f"{running.get_kind_display().lower()} for {name}"
    deadline = f"The deadline is {show_instant(running.due_at, running.zone)}."
    holders, others = _owed_by(running)
    if running.reminded_at is None and now >= running.remind_at:
        running.reminded_at = now
        tell(
            holders,
            f"Reminder: {what}",
            text=deadline,
            path=about.address,
            occasion=f"reminder {running.pk}",
            by=by,
        )
    if running.escalated_at is None and now > running.due_at:
        running.escalated_at = now
        tell(
            [*holders, *others],
            f"Overdue: {what}",
            text=deadline,
            path=about.address,
            occasion=f"escalation {running.pk}",
            by=by,
        )
    running.save()


def _owed_by(running: Clock) -> tuple[list[User], list[User]]:
    """Those who must act, and those who are also told when they have not."""
    case, medical = running.case, people(Role.MEDICAL_MONITOR)
    if case is None or running.kind == Kind.REPORT:
        unlockers = people(Role.DATA_MANAGER) if Locks(running.subject).over() else []
        return [*people(*SITE_STAFF, site=running.subject.site), *unlockers], medical
    if running.kind == Kind.FILING:
        return whose_turn(case, case.filing), [*medical, *people(Role.PRINCIPAL_INVESTIGATOR)]
    backups = reviewers_for(case) if case.stage in WITH_SAFETY_MONITOR else []
    return whose_turn(case, case.stage) or medical, [*backups, *medical]
