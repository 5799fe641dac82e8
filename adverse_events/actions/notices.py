"""Records the executive committee's decision, sends the notices, and records each site's IRB receipt."""

from datetime import date
from uuid import UUID

from adverse_events.actions.transitions import (
    CODE_LENGTH,
    begin_step,
    checked_blinded_text,
    checked_text,
    decision_basis,
    move,
    require_no_final_lock,
    stage_after_ruling,
)
from adverse_events.mail import SITE_STAFF, send_email
from adverse_events.models import Case, Notice, Stage
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.accounts.selectors import users_with_roles
from hobit.audit.actions import WORKER, action
from hobit.errors import Refused
from hobit.trial.actions import lock_subject, random_code
from hobit.trial.models import Site
from hobit.trial.times import show_date
from regulatory.selectors import opened_sites

DECISIONS = {
    "continue": "Continue without change",
    "consent": "Change the consent form",
    "protocol": "Change the protocol",
    "pause": "Pause enrollment",
    "stop": "Stop the trial",
}


@action
def decide(*, case: Case, token: UUID, decision: str, text: str, with_liaison: bool, by: User) -> None:
    """Record the executive committee's decision on a related event. `decision` is a key of DECISIONS."""
    begin_step(case, "decide", token, by)
    if decision not in DECISIONS:
        raise Refused("Choose what is to be done.")
    if not with_liaison:
        raise Refused("The committee decides with the DSMB liaison.")
    case.decided_on = decision_basis(case)
    case.owes_notices = True
    reasons = checked_blinded_text(text, case, blank_message="Give the committee's reasons.")
    move(case, "decide", Stage.NOTICE, by, summary=DECISIONS[decision], text=reasons)


@action
def send_notices(*, case: Case, token: UUID, text: str, by: User) -> None:
    """Email the notice to every site and the DSMB liaison. Each opened site then owes an IRB receipt."""
    begin_step(case, "notify", token, by)
    text = checked_blinded_text(text, case, blank_message="Write the notice.")
    case.owes_notices = False
    step = move(case, "notify", Stage.IRB, by, text=text)
    title = f"Safety notice about case {case}"
    step_occasion = f"safety step {step.pk}"
    opened = set(opened_sites())
    for site in Site.objects.all():
        if site in opened:
            notice = case.notices.create(
                code=f"N-{random_code(CODE_LENGTH)}", site=site, text=text, sent_at=clock.now()
            )
            path = notice.address
            occasion = f"notice {notice}"
        else:
            # A site that never opened may have no IRB, and the case would wait for its receipt forever.
            path = "/"
            occasion = step_occasion
        send_email(
            users_with_roles(*SITE_STAFF, site=site), title, text=text, path=path, occasion=occasion, by=by
        )
    send_email(
        users_with_roles(Role.DSMB_LIAISON),
        title,
        text=text,
        path=case.address,
        occasion=step_occasion,
        by=by,
    )


@action
def record_receipt(*, notice: Notice, submitted_on: date, reference: str = "", by: User) -> None:
    """Record that a site submitted a notice to its IRB, whatever has become of the case since."""
    require(by, Permission.ENTER_SITE_FORMS, site=notice.site)
    lock_subject(notice.case.subject)
    notice.refresh_from_db()
    require_no_final_lock()
    earliest = notice.site.date_of(notice.sent_at)
    today = notice.site.date_of(clock.now())
    if not earliest <= submitted_on <= today:
        raise Refused(f"The date of submission must be from {show_date(earliest)} to today.")
    notice.submitted_on = submitted_on
    notice.reference = checked_text(reference)
    notice.recorded_by = by
    notice.save()
    case = Case.objects.get(pk=notice.case_id)
    if case.stage != Stage.IRB:
        return
    next_stage = stage_after_ruling(case)
    if next_stage != Stage.IRB:
        # The system takes this step, or the case's own site would learn who answered last at another.
        move(case, "receipts", next_stage, WORKER)
