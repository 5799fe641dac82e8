"""The reportable matters that people enter, and the medical monitor's assessment of a site's."""

from datetime import date, datetime, timedelta
from uuid import UUID
from zoneinfo import ZoneInfo

from adverse_events.deadlines import start_of
from adverse_events.definition import current_safety
from adverse_events.mail import Urgency, send_email
from adverse_events.models import REPORTED_BY_SITES, Clock, Matter, RequiredReport, Trigger
from adverse_events.owners import SITE_STAFF
from adverse_events.reporting.actions.matters import open_matter, update_reports
from adverse_events.reporting.actions.telling import lock_reports
from adverse_events.reporting.selectors import may_judge_risk, trial_end
from adverse_events.texts import checked_blinded_text, checked_text
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, require
from hobit.accounts.roles import Permission, Role
from hobit.accounts.selectors import users_with_roles
from hobit.audit.actions import action, record_event
from hobit.errors import Refused
from hobit.trial.models import Site, Subject
from hobit.trial.times import show_date
from randomization.models import EnrollmentState
from randomization.state import Enrollment
from regulatory.details.models import Device
from regulatory.selectors import opened_sites

# A date further back than this is a slip in the year.
LONGEST_DELAY = timedelta(days=5 * 365)


@action
def report_device_problem(
    *,
    site: Site,
    occurred_on: date,
    learned_on: date,
    description: str,
    is_serious: bool,
    device: Device | None,
    operator: str,
    is_available: bool,
    was_reported_to_fda: bool = False,
    request_key: UUID,
    by: User,
) -> Matter:
    """Report a problem with a device that injured nobody. No lock prevents it."""
    require(by, Permission.ENTER_SITE_FORMS, site=site)
    if device and device.site_id != site.pk:
        raise Refused(f"{device} is not a device of {site}.")
    if learned_on < occurred_on:
        raise Refused("The team cannot have learned of it before it happened.")
    return open_matter(
        f"request {request_key}",
        Trigger.DEVICE_PROBLEM,
        by,
        site=site,
        description=checked_blinded_text(description, blank_message="Describe the problem."),
        device=device,
        details={
            "operator": checked_text(operator),
            "is_available": is_available,
            "was_reported_to_fda": was_reported_to_fda,
        },
        is_serious=is_serious,
        occurred_at=_start_of_past_day(occurred_on, site.zone),
        learned_at=_start_of_past_day(learned_on, site.zone),
        reported_by=by,
    )


@action
def report_about_subject(
    *, subject: Subject, trigger: str, occurred_on: date, description: str, request_key: UUID, by: User
) -> Matter:
    """Report an emergency deviation, or use without consent. No lock or withdrawal prevents it."""
    require(by, Permission.ENTER_SITE_FORMS, site=subject.site)
    if trigger not in (Trigger.EMERGENCY_DEVIATION, Trigger.NO_CONSENT):
        raise Refused("Choose what is being reported.")
    return open_matter(
        f"request {request_key}",
        Trigger(trigger),
        by,
        site=subject.site,
        subject=subject,
        description=checked_text(description, blank_message="Describe what happened."),
        occurred_at=_start_of_past_day(occurred_on, subject.site.zone),
        reported_by=by,
    )


@action
def assess(*, matter: Matter, text: str, is_serious: bool = True, by: User) -> None:
    """Record the medical monitor's assessment. If the sponsor owes a report, it opens the matter to them."""
    require(by, Permission.REVIEW_EVENTS)
    lock_reports()
    matter.refresh_from_db()
    if matter.trigger not in REPORTED_BY_SITES or matter.cancelled_at:
        raise Refused("Nothing was saved: there is nothing here to assess.")
    matter.assessment = checked_text(text, blank_message="Write your assessment.")
    matter.assessed_at = clock.now()
    matter.assessed_by = by
    if matter.trigger == Trigger.DEVICE_PROBLEM:
        matter.is_serious = is_serious
    matter.save()
    matter.clocks.filter(kind=Clock.Kind.ASSESSMENT, stopped_at=None).update(stopped_at=clock.now())
    update_reports(matter, by)
    sponsors_report = matter.reports.filter(owner=RequiredReport.Owner.SPONSOR, clock__is_void=False).first()
    if sponsors_report and not matter.is_unblinded:
        matter.is_unblinded = True
        matter.save()
        record_event(event="unblinding", details={"matter": matter.code}, by=by)
        send_email(
            users_with_roles(Role.PRINCIPAL_INVESTIGATOR),
            f"{matter.get_trigger_display()} {matter} is assessed, and ready for your report",
            path=matter.address,
            occasion=f"assessed {matter}",
            deadline=sponsors_report.clock,
            by=by,
        )


@action
def judge_unreasonable_risk(*, origin: Matter, judged_on: date, description: str, by: User) -> Matter:
    """Record that an event or a device problem is an unreasonable risk, and tell every site at once."""
    if not may_judge_risk(by, origin):
        raise NotAllowed("Your role may not judge this an unreasonable risk.")
    lock_reports()
    if standing := origin.risks.filter(cancelled_at=None).first():
        raise Refused(f"This is recorded already, as {standing}.")
    zone = current_safety().clocks.sponsor_zone
    first_notice_on = origin.notice_at.astimezone(zone).date()
    if judged_on < first_notice_on:
        raise Refused(f"The sponsor first had notice on {show_date(first_notice_on)}, so it was no earlier.")
    description = checked_blinded_text(description, blank_message="Say what the risk is, and what must end.")
    risk = open_matter(
        f"risk {origin.pk} {origin.risks.count()}",
        Trigger.UNREASONABLE_RISK,
        by,
        origin=origin,
        description=description,
        occurred_at=_start_of_past_day(judged_on, zone),
        notice_at=origin.notice_at,
        reported_by=by,
    )
    recipients = users_with_roles(
        Role.PROJECT_MANAGER, Role.MEDICAL_MONITOR, Role.EXECUTIVE, Role.DSMB_LIAISON
    )
    for site in opened_sites():
        recipients += users_with_roles(*SITE_STAFF, site=site)
    title = f"The sponsor has found an unreasonable risk ({risk})"
    send_email(
        recipients, title, text=description, path="/", occasion=f"risk {risk}", urgency=Urgency.URGENT, by=by
    )
    return risk


@action
def record_trial_end(*, ended_on: date, description: str, by: User) -> Matter:
    """Record that the trial was completed or terminated, when that comes before every end of study is in."""
    require(by, Permission.FILE_SAFETY_REPORTS)
    lock_reports()
    if recorded := trial_end():
        raise Refused(f"The trial's end is recorded already, as {recorded}.")
    if Enrollment.now().state() is not EnrollmentState.CLOSED:
        raise Refused("Patients can still be enrolled. First close enrollment.")
    return open_matter(
        f"end {clock.now()}",
        Trigger.TRIAL_END,
        by,
        description=checked_blinded_text(description, blank_message="Say how the trial ended."),
        occurred_at=_start_of_past_day(ended_on, current_safety().clocks.sponsor_zone),
        reported_by=by,
    )


def _start_of_past_day(day: date, zone: ZoneInfo) -> datetime:
    today = clock.now().astimezone(zone).date()
    if day > today:
        raise Refused(f"{show_date(day)} has not come yet.")
    if today - day > LONGEST_DELAY:
        raise Refused(f"Check the year of {show_date(day)}.")
    return start_of(day, zone)
