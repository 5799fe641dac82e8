"""Records who was told of a required report and when, and stops its clock once everyone has been."""

from collections.abc import Collection, Iterable
from datetime import date, datetime

from django.db.models import Q

from adverse_events.actions import clocks
from adverse_events.actions.history import add_to_history
from adverse_events.deadlines import end_of
from adverse_events.models import Clock, Matter, Notice, Notification, Party, RequiredReport, Trigger
from adverse_events.reporting.selectors import may_record, notices_of, sees_details
from adverse_events.texts import checked_blinded_text
from hobit import clock
from hobit.accounts.models import Grant, User
from hobit.accounts.permissions import NotAllowed, can
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import System, action
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from hobit.outbox.models import Mail
from hobit.outbox.selectors import is_mail_written_to_files
from hobit.trial.models import Site
from hobit.trial.times import show_date
from randomization.arm_status import arm_changes, closed_after, closed_arms
from randomization.models import EnrollmentState
from randomization.state import Enrollment

AT_EVERY_SITE = {"every_irb": Party.IRB, "every_investigator": Party.INVESTIGATOR}


def lock_reports() -> None:
    """Make other changes to required reports wait. Take this after a subject's lock, never before it."""
    transaction_lock("required reports")


def list_recipients(report: RequiredReport, audiences: Iterable[str], sites: Collection[Site]) -> None:
    """Store a row for each recipient. `sites` are those meant by every IRB and every investigator."""
    matter = report.matter
    for audience in audiences:
        if audience in AT_EVERY_SITE:
            party = AT_EVERY_SITE[audience]
            Notification.objects.bulk_create(
                Notification(report=report, party=party, site=site) for site in sites
            )
        elif audience == "site_irb":
            report.notifications.create(party=Party.IRB, site=matter.site)
        elif audience == "sponsor":
            # Entering it here is what told the sponsor.
            told_on = matter.notice_at.astimezone(report.clock.zone).date()
            report.notifications.create(party=Party.SPONSOR, told_on=told_on, told_at=matter.notice_at)
        else:
            report.notifications.create(party=Party(audience))


@action
def record_told(
    *, report: RequiredReport, recipients: Collection[int], told_on: date, reference: str = "", by: User
) -> None:
    """Record that the notifications with these keys were made outside the system. No lock prevents it."""
    _begin(report, by)
    notifications = list(report.notifications.filter(pk__in=recipients, told_at=None))
    if not recipients:
        raise Refused("Choose who was told.")
    if len(notifications) != len(set(recipients)):
        raise Refused("Nothing was saved: one of these is recorded already. Look at the list again.")
    zone = report.clock.zone
    earliest = report.clock.started_at
    # The refusal names this day, so it must not be one that is hidden from the user.
    if sees_details(by, report.matter):
        earliest = min(earliest, report.matter.occurred_at)
    earliest_day = earliest.astimezone(zone).date()
    if not earliest_day <= told_on <= clock.now().astimezone(zone).date():
        raise Refused(f"The date must be from {show_date(earliest_day)} to today.")
    reference = checked_blinded_text(reference)
    for notification in notifications:
        if is_recorded_on_the_case(notification):
            raise Refused("Record the filing with FDA on the case's page.")
        if notification.party == Party.TERMINATION:
            _require_ended(report, reference, by)
        mark_told(notification, told_on, reference=reference, by=by)
        _note_on_the_case(notification, f"Filed on {show_date(told_on)}", by)
        if notification.party == Party.IRB:
            _release_site(report, notification)
    settle(report)


def _release_site(report: RequiredReport, notification: Notification) -> None:
    """Stop chasing a site for a notice whose content the sponsor has taken to its IRB."""
    if report.owner == RequiredReport.Owner.SPONSOR:
        clocks.drop(Clock.objects.filter(notice__in=notices_of(report), site=notification.site))


@action
def retract(*, notification: Notification, reason: str, by: User) -> None:
    """Take back a notification that was recorded by mistake. The report's clock runs again."""
    report = notification.report
    _begin(report, by)
    notification.refresh_from_db()
    if not reason:
        raise Refused("Give a reason.")
    if notification.recorded_by is None:
        raise Refused("Only what was recorded by hand can be taken back.")
    notification.told_on = None
    notification.told_at = None
    notification.reference = ""
    notification.recorded_by = None
    notification.save()
    _note_on_the_case(notification, "The date of the first filing is taken back", by)
    Clock.objects.filter(pk=report.clock_id).update(stopped_at=None)
    settle(report)


def _note_on_the_case(notification: Notification, summary: str, by: User) -> None:
    """Put a correction of an event's filing in its case's history, which has the first date."""
    matter = notification.report.matter
    if notification.party == Party.FDA and matter.trigger == Trigger.EVALUATION and matter.case:
        add_to_history(matter.case, "refile", by, summary=summary)


def is_recorded_on_the_case(notification: Notification) -> bool:
    """Whether this is an event's report to FDA, which is first recorded as a step of the event's case."""
    matter = notification.report.matter
    if notification.party != Party.FDA or matter.trigger != Trigger.EVALUATION or matter.case is None:
        return False
    return not matter.case.steps.filter(name="file").exists()


def mark_told(
    notification: Notification,
    told_on: date,
    *,
    at: datetime | None = None,
    reference: str = "",
    by: User | None = None,
) -> None:
    """Store the day and, if it is not known to the instant, the latest instant that it can have been."""
    notification.told_on = told_on
    notification.told_at = at or min(clock.now(), end_of(told_on, notification.report.clock.zone))
    notification.reference = reference
    notification.recorded_by = by
    notification.save()


def settle(report: RequiredReport) -> None:
    """Take in what the notices show, and stop the clock if nobody is left. The caller holds the lock."""
    notifications = list(report.notifications.select_related("site"))
    notices = list(notices_of(report))
    for notification in notifications:
        sent_there = [notice for notice in notices if notice.site_id == notification.site_id]
        if not sent_there or notification.recorded_by_id:
            continue
        if notification.party == Party.IRB:
            _take_receipt(notification, sent_there)
        elif notification.party == Party.INVESTIGATOR and notification.told_at is None:
            _take_email(notification, sent_there)
    instants = [notification.told_at for notification in notifications if notification.told_at]
    if len(instants) == len(notifications):
        last_told_at = max(instants, default=clock.now())
        Clock.objects.filter(pk=report.clock_id, is_void=False, is_dropped=False).update(
            stopped_at=last_told_at
        )


def settle_reports_of(notice: Notice) -> None:
    """Settle the reports that a notice can count toward."""
    lock_reports()
    concerned = Q(matter__case=notice.case) if notice.case_id else Q(matter=notice.matter)
    for report in RequiredReport.objects.filter(concerned):
        settle(report)


@action
def settle_after_email(*, report: RequiredReport, by: System) -> None:
    """Count the investigators whose notice has gone out since the report was last settled."""
    lock_reports()
    settle(report)


def _begin(report: RequiredReport, by: User) -> None:
    if not may_record(by, report):
        raise NotAllowed("Your role may not record this report.")
    lock_reports()
    report.clock.refresh_from_db()
    if not report.clock.is_owed:
        raise Refused("Nothing was saved: this report is no longer required.")


def _require_ended(report: RequiredReport, description: str, by: User) -> None:
    """Refuse to record a risk as ended while patients can still be randomized into it."""
    if not description:
        raise Refused("Say what was ended.")
    origin = report.matter.origin
    # A faulty device can be a risk at its own site alone.
    site = origin.site if origin else None
    if Enrollment.now().state(site) is not EnrollmentState.OPEN:
        return
    if arm := _unblinded_active_arm(origin, by):
        if arm in closed_arms():
            return
        raise Refused(
            "Patients can still be randomized to the arm of this event's subject. "
            "First pause or close enrollment, or have that arm suspended or dropped."
        )
    # An arm that was closed before the risk arose was closed for something else.
    arose_at = (origin or report.matter).occurred_at
    if not closed_after(change for change in arm_changes() if change.at >= arose_at):
        raise Refused(
            "Patients can still be randomized. First pause or close enrollment, "
            "or have the arm that carries the risk suspended or dropped."
        )


def _unblinded_active_arm(origin: Matter | None, user: User) -> int | None:
    """Return the arm of the event's subject, if it is not control and its case has shown it to the user.

    Any other arm must not decide a refusal, which would give it away.
    """
    case = origin.case if origin else None
    if case is None or not case.is_unblinded or not can(user, Permission.FILE_SAFETY_REPORTS):
        return None
    arm = case.subject.assignment.arm
    return arm if arm > 1 else None


def _take_receipt(notification: Notification, notices: list[Notice]) -> None:
    days_and_references = [
        (notice.submitted_on, notice.reference) for notice in notices if notice.submitted_on
    ]
    if not days_and_references:
        return
    day, reference = min(days_and_references)
    if day != notification.told_on:
        mark_told(notification, day, reference=reference)
    elif reference != notification.reference:
        mark_told(notification, day, at=notification.told_at, reference=reference)


def _take_email(notification: Notification, notices: list[Notice]) -> None:
    """Count a site's investigators as told once a mail server has accepted the notice for each of them."""
    if is_mail_written_to_files():
        return
    grants = list(Grant.objects.filter(role=Role.INVESTIGATOR, site=notification.site).select_related("user"))
    emails = Mail.objects.filter(occasion__in=[notice.occasion for notice in notices])
    first_sent_to: dict[str, datetime] = {}
    unsent_to = set()
    for email in emails.order_by("sent_at"):
        own_grants = [grant for grant in grants if grant.user.email == email.recipient]
        if email.sent_at is None:
            if any(grant.revoked_at is None and grant.user.is_active for grant in own_grants):
                unsent_to.add(email.recipient)
        elif any(grant.revoked_at is None or grant.revoked_at > email.queued_at for grant in own_grants):
            first_sent_to.setdefault(email.recipient, email.sent_at)
    if first_sent_to and unsent_to <= first_sent_to.keys():
        told_at = max(first_sent_to.values())
        told_on = told_at.astimezone(notification.report.clock.zone).date()
        mark_told(notification, told_on, at=told_at, reference="Notice sent by email")
