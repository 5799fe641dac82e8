"""The steps that follow from the site's form."""

from uuid import uuid4

from adverse_events.actions import clocks
from adverse_events.actions.filing import drop_filing
from adverse_events.actions.moving import CODE_LENGTH, move
from adverse_events.actions.prompts import prompt_after_change
from adverse_events.chain import IN_MEDICAL_REVIEW, NOT_SERIOUS, STEPS
from adverse_events.definition import FORM, has_safety
from adverse_events.facts import OPINIONS, QUOTED, REVIEWED, aware_at, is_serious, watched_in
from adverse_events.mail import SITE_STAFF, tell
from adverse_events.models import Case, Clock, Stage
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.models import Record
from hobit import clock
from hobit.accounts.permissions import Actor
from hobit.accounts.roles import Role
from hobit.accounts.selectors import people
from hobit.audit.actions import action
from hobit.trial.actions import lock_subject, random_code


def after_change(casebook: Casebook, record: Record, reason: str, by: Actor) -> None:
    """Inside the action that saved the record, and under its lock."""
    if record.form == FORM and has_safety():
        # A record that was saved for the first time has no case to look for.
        stored = Case.objects.filter(record=record).first() if record.revision > 1 else None
        _update_case(casebook, record, stored, reason, by)
    prompt_after_change(casebook, record, by)


@action
def take_note(*, record: Record, by: Actor) -> None:
    """Bring the case into line with a record that was changed outside the actions. Safe to repeat."""
    lock_subject(record.subject)
    casebook = Casebook(record.subject)
    current = record.subject.records.get(pk=record.pk)
    _update_case(casebook, current, Case.objects.filter(record=current).first(), "", by)
    prompt_after_change(casebook, current, by)


def _update_case(casebook: Casebook, record: Record, stored: Case | None, reason: str, by: Actor) -> None:
    subject = record.subject
    is_live = not record.removed_at
    case = stored or Case(
        code=f"S-{random_code(CODE_LENGTH)}",
        subject=subject,
        record=record,
        moved_at=clock.now(),
        token=uuid4(),
    )
    if case.revision == record.revision:
        return
    sheet = casebook.sheet_of(record)
    before, case.watched, case.revision = case.watched, watched_in(sheet), record.revision
    if record.is_submitted and is_live and is_serious(sheet):
        case.first_notice_at = case.first_notice_at or clock.now()
        if _was_reported_as_not_serious(case):
            case.became_serious_at = clock.now()
    case.save()
    changed = {name for name in before if before[name] != case.watched[name]}
    if is_live:
        _advance(case, sheet, changed, reason, by)
    elif case.stage != Stage.WITHDRAWN:
        _withdraw(case, reason, by)
    if is_live and is_serious(sheet):
        starts = aware_at(sheet, case.became_serious_at)
        clocks.set_report_clock(case, starts, is_submitted=record.is_submitted)
    elif changed & QUOTED.keys():
        # It may have been serious until now. A withdrawal has voided its clocks already.
        clocks.void(case.clocks.filter(kind=Clock.Kind.REPORT))


def _was_reported_as_not_serious(case: Case) -> bool:
    """Submitted before this change, and never as serious, which would have left a clock."""
    if case.stage in (Stage.DRAFT, Stage.WITHDRAWN):
        return False
    return not case.clocks.filter(kind=Clock.Kind.REPORT, is_void=False).exists()


def _advance(case: Case, sheet: Sheet, changed: set[str], reason: str, by: Actor) -> None:
    is_submitted = sheet.record is not None and sheet.record.is_submitted
    first = Stage.MEDICAL_REVIEW if is_serious(sheet) or case.briefing else Stage.CODING
    watched = REVIEWED | OPINIONS if case.stage != Stage.SAFETY_REVIEW else REVIEWED
    if case.stage == Stage.WITHDRAWN:
        case.follow_up_at = clock.now()
        move(case, "restore", first if is_submitted else Stage.DRAFT, by, text=reason)
    elif case.stage == Stage.DRAFT:
        if is_submitted:
            move(case, "report", first, by)
    elif case.stage in NOT_SERIOUS and is_serious(sheet):
        move(case, "upgrade", Stage.MEDICAL_REVIEW, by, text=reason)
    elif case.stage == Stage.CODED and "ae_term" in changed:
        move(case, "rename", Stage.CODING, by, text=reason)
    elif case.stage in STEPS["follow_up"].after and (
        news := [watched[name] for name in watched if name in changed]
    ):
        case.follow_up_at = clock.now()
        move(case, "follow_up", Stage.MEDICAL_REVIEW, by, summary=f"Changed: {', '.join(news)}", text=reason)
    elif case.stage in (*NOT_SERIOUS, *IN_MEDICAL_REVIEW):
        # The medical monitor must not code or brief from a page that predates this change.
        case.token = uuid4()
        case.save()
    elif "ae_narrative" in changed:
        title = f"Safety case {case} has a changed narrative"
        tell(
            people(Role.MEDICAL_MONITOR),
            title,
            path=case.address,
            occasion=f"narrative {case} {case.revision}",
            by=by,
        )


def _withdraw(case: Case, reason: str, by: Actor) -> None:
    step = move(case, "withdraw", Stage.WITHDRAWN, by, text=reason)
    drop_filing(case, by)
    clocks.void(case.clocks.all())
    title = f"Safety case {case} was withdrawn"
    if case.first_notice_at:
        sponsor = (Role.PRINCIPAL_INVESTIGATOR, Role.PROJECT_MANAGER, Role.EXECUTIVE, Role.DSMB_LIAISON)
        told = people(Role.MEDICAL_MONITOR, *sponsor * case.is_shared)
        tell(told, title, path=case.address, occasion=f"safety step {step.pk}", by=by)
    for notice in {each.site: each for each in case.notices.select_related("site")}.values():
        tell(
            people(*SITE_STAFF, site=notice.site),
            title,
            path=notice.address,
            occasion=f"withdrawn {notice} {step.pk}",
            by=by,
        )
