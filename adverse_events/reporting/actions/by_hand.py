"""The reportable matters that people enter, and the medical monitor's assessment of a site's."""

from datetime import date, datetime, timedelta
from uuid import UUID
from zoneinfo import ZoneInfo

from adverse_events.deadlines import start_of
from adverse_events.definition import current_safety
from adverse_events.mail import send_email
from adverse_events.models import (
    REPORTED_BY_SITES,
    Clock,
    Matter,
    Notification,
    Party,
    RequiredReport,
    Trigger,
)
from adverse_events.reporting.actions.matters import announce_risk, open_matter, update_reports
from adverse_events.reporting.actions.telling import lock_reports
from adverse_events.reporting.selectors import dates_open_to, may_judge_risk, standing_risks, trial_end
from adverse_events.texts import checked_blinded_text, checked_text
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, can, require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import action, record_event
from hobit.errors import Refused
from hobit.outbox.recipients import holders
from hobit.trial.models import Site, Subject
from hobit.trial.times import show_date
from randomization.models import EnrollmentState
from randomization.state import Enrollment
from regulatory.details.models import Device
from regulatory.models import Activation

# A date further back than this is a slip in the year.
LONGEST_DELAY = timedelta(days=5 * 365)
# A site may be testing its devices for this long before it opens.
PREPARATION = timedelta(days=60)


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
        occurred_at=_start_of_day_at(site, occurred_on),
        learned_at=_start_of_day_at(site, learned_on),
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
        occurred_at=_start_of_day_at(subject.site, occurred_on),
        reported_by=by,
    )


@action
def correct_dates(*, matter: Matter, days: dict[str, date], reason: str, by: User) -> None:
    """Correct some of `occurred_on`, `learned_on` and `notice_on`. The deadlines follow."""
    lock_reports()
    matter.refresh_from_db()
    site = matter.site
    if site is None or not days.keys() <= set(dates_open_to(by, matter)):
        raise NotAllowed("Your role may not correct that date.")
    checked_blinded_text(reason, blank_message="Give a reason.")
    if "occurred_on" in days:
        matter.occurred_at = _start_of_day_at(site, days["occurred_on"])
        matter.learned_at = _start_of_day_at(site, days.get("learned_on", days["occurred_on"]))
    notice_on = days.get("notice_on")
    if notice_on and notice_on != site.date_of(matter.notice_at):
        matter.notice_at = _start_of_day_at(site, notice_on)
    dates_in_order = [site.date_of(at) for at in (matter.occurred_at, matter.learned_at, matter.notice_at)]
    if dates_in_order != sorted(dates_in_order):
        raise Refused("It must have happened before the site learned of it, and the sponsor was told last.")
    matter.save()
    sponsor_told = Notification.objects.filter(report__matter=matter, party=Party.SPONSOR)
    sponsor_told.update(told_on=site.date_of(matter.notice_at), told_at=matter.notice_at)
    update_reports(matter, by)
    if matter.reveals_arm and not can(by, Permission.REVIEW_EVENTS):
        title = f"The site has corrected the dates of {matter}"
        occasion = f"corrected {matter} {clock.now()}"
        send_email([holders(Role.MEDICAL_MONITOR)], title, path=matter.address, occasion=occasion, by=by)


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
            [holders(Role.PRINCIPAL_INVESTIGATOR)],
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
    announce_risk(risk, f"The sponsor has found an unreasonable risk ({risk})", description, by)
    return risk


@action
def lift_warning(*, risk: Matter, reason: str, by: User) -> None:
    """End the warning that sites see of an unreasonable risk, once it is dealt with, and tell them why."""
    require(by, Permission.FILE_SAFETY_REPORTS)
    lock_reports()
    if not standing_risks().filter(pk=risk.pk).exists():
        raise Refused("Sites are not being warned of this.")
    if risk.clocks.filter(stopped_at=None).exists():
        raise Refused("First record that the part which carries the risk has been ended.")
    reason = checked_blinded_text(reason, blank_message="Tell the sites what has changed.")
    Matter.objects.filter(pk=risk.pk).update(lifted_at=clock.now(), lift_reason=reason)
    announce_risk(risk, f"The warning of an unreasonable risk ({risk}) is lifted", reason, by)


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


def _start_of_day_at(site: Site, day: date) -> datetime:
    first_activation = Activation.objects.filter(site=site).order_by("pk").first()
    if first_activation and day < site.date_of(first_activation.changed_at) - PREPARATION:
        raise Refused(f"Check the year of {show_date(day)}: that is long before {site} opened.")
    return _start_of_past_day(day, site.zone)


def _start_of_past_day(day: date, zone: ZoneInfo) -> datetime:
    today = clock.now().astimezone(zone).date()
    if day > today:
        raise Refused(f"{show_date(day)} has not come yet.")
    if today - day > LONGEST_DELAY:
        raise Refused(f"Check the year of {show_date(day)}.")
    return start_of(day, zone)
