"""Opens and cancels reportable matters, and starts the reports that the study's rules require of each."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from django.db.models import QuerySet

from adverse_events.actions import clocks
from adverse_events.deadlines import after_working_days, end_of
from adverse_events.definition import current_safety
from adverse_events.mail import Urgency, send_email
from adverse_events.models import REPORTED_BY_SITES, Clock, Matter, RequiredReport, Trigger
from adverse_events.owners import everyone_at, who_owes
from adverse_events.reporting.actions.telling import list_recipients, lock_reports, settle
from adverse_events.reporting.definition import ReportRule
from adverse_events.reporting.selectors import may_cancel
from adverse_events.texts import checked_blinded_text, new_code
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, NotAllowed
from hobit.accounts.roles import Role
from hobit.accounts.selectors import users_with_roles
from hobit.audit.actions import action
from hobit.common.dates import months_later
from hobit.errors import Refused
from hobit.outbox.recipients import Recipient, holders
from regulatory.selectors import opened_sites


def rules_for(trigger: str) -> list[ReportRule]:
    return [rule for rule in current_safety().required_reports if rule.trigger == trigger]


def open_matter(key: str, trigger: Trigger, by: Actor, **facts: Any) -> Matter:
    """Store a matter and start its reports. If `key` has a matter already, return that one."""
    lock_reports()
    if existing := Matter.objects.filter(key=key).first():
        return existing
    facts.setdefault("notice_at", clock.now())
    facts.setdefault("learned_at", facts["occurred_at"])
    matter = Matter.objects.create(code=new_code("R"), key=key, trigger=trigger, **facts)
    if trigger in REPORTED_BY_SITES:
        _ask_for_assessment(matter, by)
    update_reports(matter, by)
    return matter


def follow_source(key: str, trigger: Trigger, facts: dict[str, Any] | None, by: Actor) -> None:
    """Keep a matter in step with the data that raises it. `facts` is None if the data shows none."""
    matter = Matter.objects.filter(key=key).first()
    if matter is None:
        if facts is not None:
            open_matter(key, trigger, by, **facts)
        return
    if _agrees(matter, facts):
        return
    lock_reports()
    matter.refresh_from_db()
    if facts is None:
        _cancel(matter, "The data no longer shows it.", by)
        return
    matter.description = facts["description"]
    matter.occurred_at = facts["occurred_at"]
    matter.learned_at = facts.get("learned_at", matter.occurred_at)
    was_cancelled = matter.cancelled_at is not None
    matter.cancelled_at = None
    matter.cancelled_by = None
    matter.cancel_reason = ""
    matter.save()
    if was_cancelled and trigger in REPORTED_BY_SITES and matter.assessed_at is None:
        _ask_for_assessment(matter, by)
    update_reports(matter, by)


def _agrees(matter: Matter, facts: dict[str, Any] | None) -> bool:
    if facts is None:
        return matter.cancelled_at is not None
    if matter.occurred_at != facts["occurred_at"] or matter.description != facts["description"]:
        return False
    # What a person has cancelled stays cancelled, for as long as the facts are those that they judged.
    return matter.cancelled_at is None or matter.cancelled_by_id is not None


@action
def cancel_matter(*, matter: Matter, reason: str, by: User) -> None:
    """Cancel a matter that was recorded by mistake or needs no report. What was told stays on record."""
    if not may_cancel(by, matter):
        raise NotAllowed("Your role may not cancel this.")
    lock_reports()
    matter.refresh_from_db()
    if matter.cancelled_at:
        raise Refused("This is cancelled already.")
    matter.cancelled_by = by
    _cancel(matter, checked_blinded_text(reason, blank_message="Give a reason."), by)


def _cancel(matter: Matter, reason: str, by: Actor) -> None:
    matter.cancelled_at = clock.now()
    matter.cancel_reason = reason
    matter.save()
    running = list(matter.clocks.filter(stopped_at=None))
    _call_off(matter, matter.clocks.all())
    recipients = [recipient for deadline in running for recipient in who_owes(deadline)]
    if matter.reveals_arm:
        recipients += users_with_roles(Role.MEDICAL_MONITOR)
    if matter.trigger == Trigger.UNREASONABLE_RISK:
        announce_risk(matter, f"The finding of an unreasonable risk ({matter}) is taken back", reason, by)
    occasion = f"cancelled {matter} {matter.cancelled_at}"
    send_email(
        recipients, f"Reportable matter {matter} was cancelled", path=matter.address, occasion=occasion, by=by
    )


def _call_off(matter: Matter, deadlines: QuerySet[Clock]) -> None:
    """Void these clocks of the matter, and stop chasing the sites for its notices."""
    clocks.void(deadlines)
    clocks.drop(Clock.objects.filter(notice__in=matter.notices.all()))


def announce_risk(risk: Matter, title: str, text: str, by: Actor) -> None:
    """Email news of an unreasonable risk to every opened site, and to everyone who oversees safety."""
    roles = (Role.PROJECT_MANAGER, Role.MEDICAL_MONITOR, Role.EXECUTIVE, Role.DSMB_LIAISON)
    recipients: list[Recipient] = [holders(role) for role in roles]
    for site in opened_sites():
        recipients += everyone_at(site)
    occasion = f"risk {risk} {title}"
    send_email(recipients, title, text=text, path="/", occasion=occasion, urgency=Urgency.URGENT, by=by)


def update_reports(matter: Matter, by: Actor) -> None:
    """Start, resume or void the matter's reports, as it now stands. The caller holds the lock."""
    if not matter.calls_for_reports:
        _call_off(matter, matter.clocks.filter(kind=Clock.Kind.REQUIRED))
        return
    report_by_name = {report.name: report for report in matter.reports.select_related("clock")}
    for rule in rules_for(matter.trigger):
        if matter.trigger == Trigger.CALENDAR and rule.name != matter.details["rule"]:
            continue
        if report := report_by_name.get(rule.name):
            _restart(report, rule, by)
        else:
            _start(matter, rule, by)


def _start(matter: Matter, rule: ReportRule, by: Actor) -> None:
    site = matter.site if rule.owner == "investigator" else None
    deadline = Clock(kind=Clock.Kind.REQUIRED, matter=matter, subject=matter.subject, site=site)
    _set_times(deadline, matter, rule)
    deadline.save()
    report = matter.reports.create(
        name=rule.name, label=rule.label, owner=rule.owner, source=rule.source, clock=deadline
    )
    list_recipients(report, rule.tell, list(opened_sites()))
    settle(report)
    _ask_owner(report, by)


def _restart(report: RequiredReport, rule: ReportRule, by: Actor) -> None:
    """Follow a corrected date, and take up again a report that had been voided."""
    deadline = report.clock
    was_void = deadline.is_void
    _set_times(deadline, report.matter, rule)
    if was_void:
        deadline.is_void = False
        deadline.stopped_at = None
    deadline.save(update_fields=["started_at", "due_at", "is_void", "stopped_at"])
    settle(report)
    if was_void:
        _ask_owner(report, by)


def _set_times(deadline: Clock, matter: Matter, rule: ReportRule) -> None:
    if matter.trigger == Trigger.CALENDAR:
        # It occurs on the day that it is due.
        deadline.started_at = matter.notice_at
        deadline.due_at = _after_months(matter.occurred_at, 0, deadline.zone)
        return
    starts = {"occurred": matter.occurred_at, "learned": matter.learned_at, "notice": matter.notice_at}
    deadline.started_at = starts[rule.runs_from]
    calendar = current_safety().clocks
    limits = []
    if rule.working_days:
        limits.append(after_working_days(deadline.started_at, rule.working_days, calendar, deadline.zone))
    if rule.months:
        limits.append(_after_months(deadline.started_at, rule.months, deadline.zone))
    if rule.working_days_from_notice:
        limits.append(
            after_working_days(matter.notice_at, rule.working_days_from_notice, calendar, deadline.zone)
        )
    deadline.due_at = min(limits)


def _after_months(start: datetime, months: int, zone: ZoneInfo) -> datetime:
    return end_of(months_later(start.astimezone(zone).date(), months), zone)


def _ask_owner(report: RequiredReport, by: Actor) -> None:
    deadline = Clock.objects.get(pk=report.clock_id)
    if deadline.stopped_at is None:
        matter = report.matter
        title = f"{report.label} ({matter})"
        occasion = f"required {report.pk} {clock.now()}"
        send_email(
            who_owes(deadline), title, path=matter.address, occasion=occasion, deadline=deadline, by=by
        )


def _ask_for_assessment(matter: Matter, by: Actor) -> None:
    now = clock.now()
    kind = Clock.Kind.ASSESSMENT
    deadline = matter.clocks.create(
        kind=kind, subject=matter.subject, started_at=now, due_at=clocks.due_at(kind, now)
    )
    name = f"{matter.get_trigger_display()} {matter}"
    occasion = f"clock {deadline.pk}"
    path = matter.address
    send_email(
        who_owes(deadline),
        f"{name} needs your assessment",
        path=path,
        occasion=occasion,
        deadline=deadline,
        by=by,
    )
    sponsor = [holders(Role.PRINCIPAL_INVESTIGATOR)]
    send_email(sponsor, f"{name} was reported", path=path, occasion=f"{occasion} sponsor", by=by)
