"""Creates and moves a safety case when the site saves its adverse event form."""

from uuid import uuid4

from adverse_events.actions import clocks
from adverse_events.actions.case_clocks import update_clocks
from adverse_events.actions.filing import drop_filing
from adverse_events.actions.prompts import prompt_after_change
from adverse_events.actions.transitions import move
from adverse_events.actions.upgrading import upgrade
from adverse_events.chain import IN_MEDICAL_REVIEW, NOT_SERIOUS, RULED, STEPS
from adverse_events.definition import FORM, has_safety
from adverse_events.event_form import (
    OPINION_FIELDS,
    QUOTED_FIELDS,
    REVIEWED_FIELDS,
    awareness_times,
    is_serious,
    missing_answers,
    watched_answers,
)
from adverse_events.mail import send_email
from adverse_events.models import Case, Clock, Filing, Stage
from adverse_events.owners import everyone_at
from adverse_events.reporting.actions.sources import matters_after_change
from adverse_events.reporting.actions.telling import lock_reports
from adverse_events.texts import new_code
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.models import Record
from hobit import clock
from hobit.accounts.permissions import Actor
from hobit.accounts.roles import Role
from hobit.accounts.selectors import users_with_roles
from hobit.audit.actions import action
from hobit.outbox.recipients import Recipient, holders
from hobit.trial.actions import lock_subject


def after_change(casebook: Casebook, record: Record, reason: str, by: Actor) -> None:
    """Update the case, prompts and matters. This runs in the action that saved the record, under its lock."""
    if record.form == FORM and has_safety():
        # A record that was saved for the first time has no case to look for.
        stored = Case.objects.filter(record=record).first() if record.revision > 1 else None
        _update_case(casebook, record, stored, reason, by)
    prompt_after_change(casebook, record, by)
    matters_after_change(casebook, record, by)


@action
def sync_case(*, record: Record, by: Actor) -> None:
    """Bring the case into line with a record that was changed outside the actions. Safe to repeat."""
    lock_subject(record.subject)
    casebook = Casebook(record.subject)
    # Read again, now that nothing can change it.
    current = record.subject.records.get(pk=record.pk)
    stored = Case.objects.filter(record=current).first()
    _update_case(casebook, current, stored, "", by)
    prompt_after_change(casebook, current, by)


def _update_case(casebook: Casebook, record: Record, stored: Case | None, reason: str, by: Actor) -> None:
    case = stored or _new_case(record)
    if case.revision == record.revision:
        return
    if stored and stored.missing_answers is None:
        upgrade(stored)
    sheet = casebook.sheet_of(record)
    is_removed = record.removed_at is not None
    counts_as_serious = not is_removed and is_serious(sheet)

    previous_answers = case.watched
    case.watched = watched_answers(sheet)
    case.missing_answers = missing_answers(sheet)
    case.revision = record.revision
    if record.is_submitted and counts_as_serious:
        case.first_notice_at = case.first_notice_at or clock.now()
        if _was_reported_as_not_serious(case):
            case.became_serious_at = clock.now()
    case.save()

    changed = {name for name in previous_answers if previous_answers[name] != case.watched[name]}
    if counts_as_serious:
        aware_at = awareness_times(sheet, case.became_serious_at)
        clocks.set_report_clock(case, aware_at, is_submitted=record.is_submitted)
    elif changed & QUOTED_FIELDS.keys():
        # It may have been serious until now.
        clocks.void(case.clocks.filter(kind=Clock.Kind.REPORT))

    if not is_removed:
        _stop_met_clocks(case, changed)
        _advance(case, sheet, changed, reason, by)
        if "ae_onset_at" in changed and case.filing == Filing.NOT_EXPOSED:
            # The finding was about the old onset, so the next adjudication asks for it again.
            move(case, "lapse", Filing.NOT_NEEDED, by, summary="The onset has changed")
        update_clocks(case, by)
    elif case.stage != Stage.WITHDRAWN:
        _withdraw(case, reason, by)


def _stop_met_clocks(case: Case, changed: set[str]) -> None:
    """Stop the clocks that the site has met by this save."""
    if case.first_notice_at is None:
        return
    if not case.missing_answers:
        clocks.stop(case, Clock.Kind.COMPLETION, clock.now())
    if changed & {"ae_outcome", "ae_narrative"}:
        clocks.stop(case, Clock.Kind.FOLLOW_UP, clock.now())


def _new_case(record: Record) -> Case:
    return Case(
        code=new_code("S"),
        subject=record.subject,
        record=record,
        moved_at=clock.now(),
        token=uuid4(),
    )


def _was_reported_as_not_serious(case: Case) -> bool:
    """Whether the event was submitted before, but never as serious, which would have left a clock."""
    if case.stage in (Stage.DRAFT, Stage.WITHDRAWN):
        return False
    return not case.clocks.filter(kind=Clock.Kind.REPORT, is_void=False).exists()


def _advance(case: Case, sheet: Sheet, changed: set[str], reason: str, by: Actor) -> None:
    """Take whichever step follows from the saved form. `changed` holds the names of the changed fields."""
    is_submitted = sheet.record is not None and sheet.record.is_submitted
    # A case that has been to a safety monitor has a briefing, and coding alone cannot end its review.
    first_stage = Stage.MEDICAL_REVIEW if is_serious(sheet) or case.briefing else Stage.CODING
    reopening_changes = _changes_that_reopen_review(case, changed)
    if case.stage == Stage.WITHDRAWN:
        case.follow_up_at = clock.now()
        restored_stage = first_stage if is_submitted else Stage.DRAFT
        move(case, "restore", restored_stage, by, text=reason)
    elif case.stage == Stage.DRAFT:
        if is_submitted:
            move(case, "report", first_stage, by)
    elif case.stage in NOT_SERIOUS and is_serious(sheet):
        move(case, "upgrade", Stage.MEDICAL_REVIEW, by, text=reason)
    elif case.stage == Stage.CODED and "ae_term" in changed:
        move(case, "rename", Stage.CODING, by, text=reason)
    elif case.stage in STEPS["follow_up"].from_states and reopening_changes:
        # Of several follow-ups that are reviewed together, the first starts the sponsor's clock.
        if case.stage in RULED or case.follow_up_at is None:
            case.follow_up_at = clock.now()
        summary = f"Changed: {', '.join(reopening_changes)}"
        move(case, "follow_up", Stage.MEDICAL_REVIEW, by, summary=summary, text=reason)
    elif case.stage in NOT_SERIOUS or case.stage in IN_MEDICAL_REVIEW:
        # The medical monitor must not code or brief from a page that predates this change.
        case.token = uuid4()
        case.save()
    elif "ae_narrative" in changed:
        send_email(
            [holders(Role.MEDICAL_MONITOR)],
            f"Safety case {case} has a changed narrative",
            path=case.address,
            occasion=f"narrative {case} {case.revision}",
            by=by,
        )


def _changes_that_reopen_review(case: Case, changed: set[str]) -> list[str]:
    """Return the labels of the changed fields that would send the case back to the medical monitor."""
    labels = dict(REVIEWED_FIELDS)
    if case.stage != Stage.SAFETY_REVIEW:
        # The site's opinions matter only once there is an adjudication to compare them with.
        labels |= OPINION_FIELDS
    return [label for name, label in labels.items() if name in changed]


def _withdraw(case: Case, reason: str, by: Actor) -> None:
    """Withdraw the case of a removed record, and tell everyone who had heard of it."""
    lock_reports()
    clocks.void(case.clocks.filter(kind=Clock.Kind.REPORT))
    clocks.drop(case.clocks.all())
    clocks.drop(Clock.objects.filter(notice__in=case.notices.all()))
    if case.pending_decision:
        # Should the event be restored, the committee decides afresh.
        case.pending_decision = ""
        case.decided_on = {}
    step = move(case, "withdraw", Stage.WITHDRAWN, by, text=reason)
    drop_filing(case, by)
    title = f"Safety case {case} was withdrawn"
    if case.first_notice_at:
        send_email(_who_had_heard(case), title, path=case.address, occasion=f"safety step {step.pk}", by=by)
    latest_notice_by_site = {notice.site: notice for notice in case.notices.select_related("site")}
    for site, notice in latest_notice_by_site.items():
        occasion = f"withdrawn {notice} {step.pk}"
        send_email(everyone_at(site), title, path=notice.address, occasion=occasion, by=by)


def _who_had_heard(case: Case) -> list[Recipient]:
    roles = [Role.MEDICAL_MONITOR, Role.INVESTIGATOR]
    if case.is_shared:
        roles += [Role.PRINCIPAL_INVESTIGATOR, Role.PROJECT_MANAGER, Role.EXECUTIVE, Role.DSMB_LIAISON]
    recipients: list[Recipient] = [holders(role, site=case.subject.site) for role in roles]
    reviewer_ids = (case.reviewer_id, case.first_reviewer_id)
    return recipients + [
        monitor for monitor in users_with_roles(Role.SAFETY_MONITOR) if monitor.pk in reviewer_ids
    ]
