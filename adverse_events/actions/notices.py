"""Sends a case's notices to the sites, and records each site's submission to its IRB."""

from datetime import date
from uuid import UUID

from adverse_events.actions import clocks
from adverse_events.actions.transitions import begin_step, move, stage_after_ruling
from adverse_events.deadlines import end_of
from adverse_events.mail import send_email
from adverse_events.models import DECISIONS, Case, Clock, Notice, Stage
from adverse_events.reporting.actions.letters import notify_sites
from adverse_events.reporting.actions.telling import settle_reports_of
from adverse_events.texts import checked_blinded_text
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import WORKER, action
from hobit.errors import Refused
from hobit.outbox.recipients import holders
from hobit.trial.actions import lock_subject
from hobit.trial.times import show_date


@action
def send_notices(*, case: Case, token: UUID, text: str, by: User) -> None:
    """Email the notice to every site and the DSMB liaison. Each opened site then owes an IRB receipt."""
    begin_step(case, "notify", token, by)
    if clocks.running(case, Clock.Kind.ACTION):
        decision = DECISIONS[case.pending_decision]
        raise Refused(f"First carry out the decision “{decision}”, so that what the sites are told is true.")
    text = checked_blinded_text(text, blank_message="Write the notice.")
    case.owes_notices = False
    step = move(case, "notify", Stage.IRB, by, text=text)
    title = f"Safety notice about case {case}"
    occasion = f"safety step {step.pk}"
    now = clock.now()
    due_at = clocks.due_at(Clock.Kind.RECEIPT, now)
    if case.ruling and case.ruling.is_expedited and case.first_notice_at:
        # By the adjudication alone, so that the deadline says nothing of whether the subject was exposed.
        sponsors_deadline = clocks.due_at(Clock.Kind.FILING, case.first_notice_at)
        if now < sponsors_deadline:
            due_at = min(due_at, sponsors_deadline)
    notify_sites(title, text, due_at, case=case, occasion=occasion, by=by)
    send_email([holders(Role.DSMB_LIAISON)], title, text=text, path=case.address, occasion=occasion, by=by)


@action
def record_receipt(*, notice: Notice, submitted_on: date, reference: str = "", by: User) -> None:
    """Record that a site submitted a notice to its IRB, whatever has become of the case or the trial."""
    require(by, Permission.ENTER_SITE_FORMS, site=notice.site)
    if notice.case:
        lock_subject(notice.case.subject)
    notice.refresh_from_db()
    now = clock.now()
    earliest = notice.site.date_of(notice.sent_at)
    if not earliest <= submitted_on <= notice.site.date_of(now):
        raise Refused(f"The date of submission must be from {show_date(earliest)} to today.")
    notice.submitted_on = submitted_on
    notice.reference = checked_blinded_text(reference)
    notice.recorded_by = by
    notice.save()
    notice.clocks.filter(is_void=False, is_dropped=False).update(
        stopped_at=min(now, end_of(submitted_on, notice.site.zone))
    )
    settle_reports_of(notice)
    case = Case.objects.filter(pk=notice.case_id or 0, stage=Stage.IRB).first()
    if case is None:
        return
    next_stage = stage_after_ruling(case)
    if next_stage != Stage.IRB:
        # The system takes this step, or the case's own site would learn who answered last at another.
        move(case, "receipts", next_stage, WORKER)
