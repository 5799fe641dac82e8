"""What every step of the chain shares. Each function here runs under the subject's lock."""

from uuid import UUID, uuid4

from adverse_events.chain import STEPS, WITH_SAFETY_MONITOR, State, may_take
from adverse_events.facts import FINAL_OUTCOMES
from adverse_events.mail import TURNS, tell, whose_turn
from adverse_events.models import Case, CaseStep, Filing, Stage
from crfs.controls.locks import Locked, is_finally_locked
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, NotAllowed, require
from hobit.accounts.roles import Role
from hobit.accounts.selectors import people
from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.trial.actions import lock_subject

MAX_TEXT_LENGTH = 10_000
CODE_LENGTH = 8


def begin(case: Case, name: str, token: UUID, by: User) -> None:
    """Check a person's step against the case as it now is."""
    step = STEPS[name]
    if step.permission is None:
        raise NotAllowed("Nobody takes this step by hand.")
    require(by, step.permission, site=case.subject.site)
    lock_subject(case.subject)
    case.refresh_from_db()
    if case.steps.filter(token=token, name=name, by=by).exists():
        raise Refused("You have recorded this step already, so nothing more was saved.")
    # It names no stage: a blinded reviewer must not learn where the case went.
    if token != case.token or step.state_of(case) not in step.after:
        raise Refused("Nothing was saved: this case has changed or moved on. Look at it again.")
    if not may_take(by, name, case):
        raise NotAllowed("This case is not yours to take that step with.")
    require_no_final_lock()


def require_no_final_lock() -> None:
    """Other locks hold the site's data, and must not hold up a safety review."""
    if is_finally_locked():
        raise Locked("The trial is locked. Ask the data manager to unlock it.")


def move(case: Case, name: str, to: State, by: Actor, *, summary: str = "", text: str = "") -> CaseStep:
    step, now = STEPS[name], clock.now()
    before = step.state_of(case)
    if before not in step.after or to not in step.leads_to:
        raise ValueError(f"The chain has no step '{name}' from {before} to {to}.")
    taken = CaseStep.objects.create(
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
    setattr(case, "filing" if isinstance(to, Filing) else "stage", to)
    case.moved_at, case.token = now, uuid4()
    case.save()
    if to != before and to in TURNS:
        told, request = whose_turn(case, to), TURNS[to][1]
        if not told and to in WITH_SAFETY_MONITOR:
            told, request = people(Role.MEDICAL_MONITOR), "has no safety monitor who may rule on it"
        tell(
            told,
            f"Safety case {case} {request}",
            path=case.address,
            occasion=f"safety step {taken.pk}",
            by=by,
        )
    return taken


def stage_after_ruling(case: Case) -> Stage:
    """A review that changes nothing for the committee resumes where the case had got to."""
    if case.ruling and case.ruling.related:
        if case.decided_on != matter_of(case):
            return Stage.EXECUTIVE
        if case.owes_notices:
            return Stage.NOTICE
    if case.notices.filter(submitted_on=None).exists():
        return Stage.IRB
    return Stage.CLOSED if case.watched["ae_outcome"] in FINAL_OUTCOMES else Stage.FOLLOW_UP


def matter_of(case: Case) -> dict[str, object]:
    return {
        "ruling": case.latest_ruling,
        "term": case.coding["preferred_term"],
        "seriousness": case.watched["ae_seriousness"],
    }


def words(text: str, *, needed: str = "") -> str:
    """`needed` is the refusal for blank text."""
    text = clean_text(text)
    if needed and not text:
        raise Refused(needed)
    if len(text) > MAX_TEXT_LENGTH:
        raise Refused(f"Shorten the text to {MAX_TEXT_LENGTH:,} characters or fewer.")
    return text


def blinded_words(text: str, case: Case, *, needed: str) -> str:
    if case.subject.study_id.lower() in text.lower():
        raise Refused("Take the study ID out: this goes to people who must not know the subject.")
    return words(text, needed=needed)
