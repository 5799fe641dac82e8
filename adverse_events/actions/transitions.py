"""Checks and records a step of the review chain. Each function here runs under the subject's lock."""

from uuid import UUID, uuid4

from adverse_events.chain import STEPS, WITH_SAFETY_MONITOR, State, may_take
from adverse_events.event_form import FINAL_OUTCOMES
from adverse_events.mail import TURNS, send_email, whose_turn
from adverse_events.models import Case, CaseStep, Filing, Stage
from crfs.controls.locks import Locked, is_finally_locked
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, NotAllowed, require
from hobit.accounts.roles import Role
from hobit.accounts.selectors import users_with_roles
from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.trial.actions import lock_subject

MAX_TEXT_LENGTH = 10_000
CODE_LENGTH = 8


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
    case_step = CaseStep.objects.create(
        case=case,
        subject_id=case.subject_id,
        name=name,
        led_to=to,
        summary=summary,
        text=text,
        token=case.token,
        at=now,
        by_id=by.pk,
    )
    if isinstance(to, Filing):
        case.filing = to
    else:
        case.stage = to
    case.moved_at = now
    case.token = uuid4()
    case.save()
    if to != before and to in TURNS:
        _email_whose_turn(case, to, case_step, by)
    return case_step


def _email_whose_turn(case: Case, state: State, case_step: CaseStep, by: Actor) -> None:
    recipients = whose_turn(case, state)
    request = TURNS[state].request
    if not recipients and state in WITH_SAFETY_MONITOR:
        recipients = users_with_roles(Role.MEDICAL_MONITOR)
        request = "has no safety monitor who may adjudicate it"
    send_email(
        recipients,
        f"Safety case {case} {request}",
        path=case.address,
        occasion=f"safety step {case_step.pk}",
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


def checked_text(text: str, *, blank_message: str = "") -> str:
    """Return the text cleaned up. Blank text is refused with the message `blank_message`, if there is one."""
    text = clean_text(text)
    if blank_message and not text:
        raise Refused(blank_message)
    if len(text) > MAX_TEXT_LENGTH:
        raise Refused(f"Shorten the text to {MAX_TEXT_LENGTH:,} characters or fewer.")
    return text


def checked_blinded_text(text: str, case: Case, *, blank_message: str) -> str:
    """Return required text for blinded readers, cleaned up. It must not hold the subject's study ID."""
    if case.subject.study_id.lower() in text.lower():
        raise Refused("Take the study ID out: this goes to people who must not know the subject.")
    return checked_text(text, blank_message=blank_message)
