"""Sends a notice to every site, for its investigator to read and its IRB to be given."""

from datetime import datetime

from adverse_events.actions import clocks
from adverse_events.deadlines import end_of
from adverse_events.definition import current_safety
from adverse_events.mail import send_email
from adverse_events.models import Case, Clock, Matter, Notice, RequiredReport
from adverse_events.owners import SITE_STAFF, everyone_at
from adverse_events.reporting.actions.telling import lock_reports
from adverse_events.reporting.selectors import may_send_letter, notices_of
from adverse_events.texts import checked_blinded_text, new_code
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.selectors import users_with_roles
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.models import Site
from regulatory.selectors import opened_sites


@action
def send_letter(*, report: RequiredReport, text: str, by: User) -> None:
    """Send a required report to the sites. A case's goes out as its safety notice instead."""
    if not may_send_letter(by, report):
        raise NotAllowed("Your role may not send this report to the sites.")
    lock_reports()
    report.clock.refresh_from_db()
    if not report.clock.is_owed:
        raise Refused("Nothing was sent: this report is no longer required.")
    text = checked_blinded_text(text, blank_message="Write the notice.")
    if notices_of(report).filter(text=text).exists():
        raise Refused("This notice has been sent already.")
    due_at = report.clock.due_at
    if due_at <= clock.now():
        due_at = clocks.due_at(Clock.Kind.RECEIPT, clock.now())
    occasion = f"letter {report.pk} {clock.now()}"
    notify_sites(
        f"Notice of the sponsor: {report.label}", text, due_at, matter=report.matter, occasion=occasion, by=by
    )


def notify_sites(
    title: str,
    text: str,
    due_at: datetime,
    *,
    case: Case | None = None,
    matter: Matter | None = None,
    occasion: str,
    by: User,
) -> None:
    """Email every site. Each opened one gets a notice to submit to its IRB by the day of `due_at`."""
    now = clock.now()
    last_day = due_at.astimezone(current_safety().clocks.sponsor_zone).date()
    opened = set(opened_sites())
    for site in Site.objects.all():
        if site not in opened:
            staff = users_with_roles(*SITE_STAFF, site=site)
            # A site that never opened may have no IRB, and its receipt would be awaited forever.
            send_email(staff, title, text=text, path="/", occasion=occasion, by=by)
            continue
        notice = Notice.objects.create(
            code=new_code("N"), case=case, matter=matter, site=site, text=text, sent_at=now
        )
        deadline = notice.clocks.create(
            kind=Clock.Kind.RECEIPT, site=site, started_at=now, due_at=end_of(last_day, site.zone)
        )
        send_email(
            everyone_at(site),
            title,
            text=text,
            path=notice.address,
            occasion=notice.occasion,
            deadline=deadline,
            by=by,
        )
