"""Checks and records a step of the review chain. Each function here runs under the subject's lock."""

from typing import NamedTuple
from uuid import UUID, uuid4

from adverse_events.actions import clocks
from adverse_events.actions.case_clocks import update_clocks
from adverse_events.actions.history import add_to_history
from adverse_events.chain import STEPS, WITH_SAFETY_MONITOR, State, may_take
from adverse_events.event_form import FINAL_OUTCOMES
from adverse_events.mail import Urgency, send_email
from adverse_events.models import Case, CaseStep, Clock, Filing, Stage
from adverse_events.owners import SITE_STAFF, adjudicators_of, reviewers_for
from crfs.controls.locks import Locked, is_finally_locked
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, NotAllowed, require
from hobit.accounts.roles import Role
from hobit.accounts.selectors import users_with_roles
from hobit.errors import Refused
from hobit.outbox.recipients import Recipient, holders, users_among
from hobit.trial.actions import lock_subject

Kind = Clock.Kind


class Turn(NamedTuple):
    """Who must act on a case in some state, by which clocks, and how the subject of their email ends."""

    roles: tuple[Role, ...]
    clock_kinds: tuple[Kind, ...]
    request: str


TURNS: dict[str, Turn] = {
    Stage.MEDICAL_REVIEW: Turn((Role.MEDICAL_MONITOR,), (Kind.REVIEW, Kind.RULING), "needs your review"),
    Stage.QUERIED: Turn(SITE_STAFF, (Kind.ANSWER,), "has a query for your site"),
    # These two go to the one safety monitor who holds the case, and not to a role.
    Stage.SAFETY_REVIEW: Turn((), (Kind.RULING,), "needs your adjudication"),
    Stage.ARBITRATION: Turn((), (Kind.RULING,), "needs your adjudication"),
    Stage.EXECUTIVE: Turn((Role.EXECUTIVE,), (Kind.DECISION,), "needs the executive committee's decision"),
    Stage.NOTICE: Turn((Role.PROJECT_MANAGER,), (Kind.NOTICE,), "needs notices to the sites"),
    Filing.EXPOSURE: Turn(
        (Role.MEDICAL_MONITOR,), (Kind.FILING,), "needs exposure confirmed, for an expedited report"
    ),
    Filing.TO_FILE: Turn(
        (Role.PRINCIPAL_INVESTIGATOR,), (Kind.FILING, Kind.FURTHER), "has an expedited report for you to file"
    ),
}


def begin_step(case: Case, name: str, token: UUID, by: User) -> None:
    """Lock and reload the case, and refuse unless this user may take this step on it now.

    `token` is the one that was on the user's page. It changes whenever the case does.
    """
    step = STEPS[name]
    if step.permission is None:
        raise NotAllowed("Nobody takes this step by hand.")
    require(by, step.permission, site=case.subject.site)
    lock_subject(case.subject)
    case.refresh_from_db()
    if case.steps.filter(token=token, name=name, by=by).exists():
        raise Refused("You have recorded this step already, so nothing more was saved.")
    # The message names no stage: a blinded reviewer must not learn where the case went.
    if token != case.token or step.state_of(case) not in step.from_states:
        raise Refused("Nothing was saved: this case has changed or moved on. Look at it again.")
    if not may_take(by, name, case):
        raise NotAllowed("You may not take that step on this case.")
    require_no_final_lock()


def require_no_final_lock() -> None:
    """Refuse after the trial's final lock. Other locks must not hold up a safety review."""
    if is_finally_locked():
        raise Locked("The trial is locked. Ask the data manager to unlock it.")


def move(case: Case, name: str, to: State, by: Actor, *, summary: str = "", text: str = "") -> CaseStep:
    """Record a step, save the case in its new state, and email those whose turn it now is."""
    step = STEPS[name]
    now = clock.now()
    before = step.state_of(case)
    if before not in step.from_states or to not in step.to_states:
        raise ValueError(f"The chain has no step '{name}' from {before} to {to}.")
    case_step = add_to_history(case, name, by, led_to=to, summary=summary, text=text)
    if isinstance(to, Filing):
        case.filing = to
    else:
        case.stage = to
        case.is_closed_by_hand = name == "close"
    case.moved_at = now
    case.token = uuid4()
    case.save()
    if step.meets:
        clocks.stop(case, step.meets, now)
    if to in WITH_SAFETY_MONITOR:
        clocks.start(case, Kind.RULING, now)
    update_clocks(case, by)
    if to != before and to in TURNS:
        _email_whose_turn(case, to, case_step, by)
    return case_step


def _email_whose_turn(case: Case, state: State, case_step: CaseStep, by: Actor) -> None:
    turn = TURNS[state]
    deadline = clocks.running(case, *turn.clock_kinds)

    def send(recipients: list[Recipient], request: str, occasion: str) -> None:
        title = f"Safety case {case} {request}"
        send_email(recipients, title, path=case.address, occasion=occasion, deadline=deadline, by=by)

    occasion = f"safety step {case_step.pk}"
    if state in WITH_SAFETY_MONITOR:
        send(adjudicators_of(case), turn.request, occasion)
        if not reviewers_for(case):
            request = "has no safety monitor who may adjudicate it"
            send([holders(Role.MEDICAL_MONITOR)], request, f"{occasion} vacant")
        return
    # A central role is addressed without the site, which an alarm about its vacancy would otherwise name.
    site = case.subject.site if state == Stage.QUERIED else None
    recipients: list[Recipient] = [holders(*turn.roles, site=site)]
    if state == Stage.EXECUTIVE:
        recipients.append(holders(Role.DSMB_LIAISON))
    send(recipients, turn.request, occasion)
    if state == Stage.MEDICAL_REVIEW and not users_among(recipients):
        title = f"Nobody has been told of safety case {case}"
        text = "The trial has no internal medical monitor at present. Phone the sponsor about this event."
        site_staff = users_with_roles(*SITE_STAFF, site=case.subject.site)
        send_email(
            site_staff,
            title,
            text=text,
            path=case.address,
            occasion=f"{occasion} vacant",
            urgency=Urgency.URGENT,
            by=by,
        )


def stage_after_ruling(case: Case) -> Stage:
    """Return the first stage after adjudication whose work is not done yet.

    So a second review that changes nothing for the committee resumes where the case had got to.
    """
    if case.ruling and case.ruling.related:
        if case.decided_on != decision_basis(case):
            return Stage.EXECUTIVE
        if case.owes_notices:
            return Stage.NOTICE
    if case.notices.filter(submitted_on=None).exists():
        return Stage.IRB
    if case.watched["ae_outcome"] in FINAL_OUTCOMES:
        return Stage.CLOSED
    return Stage.FOLLOW_UP


def decision_basis(case: Case) -> dict[str, object]:
    """Return what the executive committee decides on. If any of it changes, the committee decides again."""
    return {
        "ruling": case.latest_ruling,
        "term": case.coding["preferred_term"],
        "seriousness": case.watched["ae_seriousness"],
    }
