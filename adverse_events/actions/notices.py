"""From the executive committee's decision to each site's receipt."""

from datetime import date
from uuid import UUID

from adverse_events.actions.moving import (
    CODE_LENGTH,
    begin,
    blinded_words,
    matter_of,
    move,
    require_no_final_lock,
    stage_after_ruling,
    words,
)
from adverse_events.mail import SITE_STAFF, tell
from adverse_events.models import Case, Notice, Stage
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.accounts.selectors import people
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
    begin(case, "decide", token, by)
    if decision not in DECISIONS:
        raise Refused("Choose what is to be done.")
    if not with_liaison:
        raise Refused("The committee decides with the DSMB liaison.")
    case.decided_on, case.owes_notices = matter_of(case), True
    move(
        case,
        "decide",
        Stage.NOTICE,
        by,
        summary=DECISIONS[decision],
        text=blinded_words(text, case, needed="Give the committee's reasons."),
    )


@action
def send_notices(*, case: Case, token: UUID, text: str, by: User) -> None:
    begin(case, "notify", token, by)
    text, title, case.owes_notices = (
        blinded_words(text, case, needed="Write the notice."),
        f"Safety notice about case {case}",
        False,
    )
    step = move(case, "notify", Stage.IRB, by, text=text)
    opened = set(opened_sites())
    for site in Site.objects.all():
        path, occasion = "/", f"safety step {step.pk}"
        # A site that never opened may have no review board, and the case would wait for it for ever.
        if site in opened:
            notice = case.notices.create(
                code=f"N-{random_code(CODE_LENGTH)}", site=site, text=text, sent_at=clock.now()
            )
            path, occasion = notice.address, f"notice {notice}"
        tell(people(*SITE_STAFF, site=site), title, text=text, path=path, occasion=occasion, by=by)
    tell(
        people(Role.DSMB_LIAISON),
        title,
        text=text,
        path=case.address,
        occasion=f"safety step {step.pk}",
        by=by,
    )


@action
def record_receipt(*, notice: Notice, submitted_on: date, reference: str = "", by: User) -> None:
    """Whatever has become of the case since."""
    require(by, Permission.ENTER_SITE_FORMS, site=notice.site)
    lock_subject(notice.case.subject)
    notice.refresh_from_db()
    require_no_final_lock()
    earliest = notice.site.date_of(notice.sent_at)
    if not earliest <= submitted_on <= notice.site.date_of(clock.now()):
        raise Refused(f"The date of submission must be from {show_date(earliest)} to today.")
    notice.submitted_on, notice.reference, notice.recorded_by = submitted_on, words(reference), by
    notice.save()
    case = Case.objects.get(pk=notice.case_id)
    if case.stage == Stage.IRB and (following := stage_after_ruling(case)) != Stage.IRB:
        # Under no name: the case's own site would otherwise learn who answered last at another.
        move(case, "receipts", following, WORKER)
