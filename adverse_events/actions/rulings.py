"""The blinded safety monitors' steps."""

from dataclasses import asdict
from uuid import UUID

from adverse_events.actions import clocks
from adverse_events.actions.filing import settle_filing
from adverse_events.actions.moving import begin, move, stage_after_ruling, words
from adverse_events.facts import Ruling, site_disagrees
from adverse_events.mail import reviewers_for, tell
from adverse_events.models import Case, Clock, Stage
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.accounts.selectors import people
from hobit.audit.actions import action


@action
def take_over(*, case: Case, token: UUID, by: User) -> None:
    """The clock runs on."""
    begin(case, "take_over", token, by)
    earlier, case.reviewer = case.reviewer, by
    step = move(case, "take_over", Stage(case.stage), by)
    told = [each for each in reviewers_for(case) if each == earlier]
    tell(told, f"Safety case {case} was taken over", path="/", occasion=f"safety step {step.pk}", by=by)


@action
def ask_for_more(*, case: Case, token: UUID, text: str, by: User) -> None:
    begin(case, "ask", token, by)
    move(case, "ask", Stage.MEDICAL_REVIEW, by, text=words(text, needed="Write the question."))


@action
def rule(*, case: Case, token: UUID, ruling: Ruling, text: str = "", by: User) -> None:
    begin(case, "rule", token, by)
    case.first_reviewer = by
    _note(case, ruling, by)
    if site_disagrees(case.sheet(), ruling):
        case.reviewer = next((each for each in reviewers_for(case) if each != by), None)
        move(case, "rule", Stage.ARBITRATION, by, summary=str(ruling), text=words(text))
        clocks.start(case, Clock.Kind.RULING, clock.now())
    else:
        case.latest_ruling = asdict(ruling)
        move(case, "rule", stage_after_ruling(case), by, summary=str(ruling), text=words(text))
        settle_filing(case, by)


@action
def arbitrate(*, case: Case, token: UUID, ruling: Ruling, text: str = "", by: User) -> None:
    """The second ruling stands."""
    begin(case, "arbitrate", token, by)
    _note(case, ruling, by)
    case.latest_ruling = asdict(ruling)
    move(case, "arbitrate", stage_after_ruling(case), by, summary=str(ruling), text=words(text))
    settle_filing(case, by)


def _note(case: Case, ruling: Ruling, by: User) -> None:
    """The sponsor hears of a related event at once, without waiting for arbitration."""
    clocks.stop(case, Clock.Kind.RULING, clock.now())
    if ruling.related and not case.is_shared:
        case.is_shared = True
        told = people(Role.PRINCIPAL_INVESTIGATOR, Role.PROJECT_MANAGER)
        tell(
            told,
            f"Safety case {case} is possibly related",
            path=case.address,
            occasion=f"related {case.token}",
            by=by,
        )
