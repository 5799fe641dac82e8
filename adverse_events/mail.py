"""Who is told. A message gives a case's code and a link, and nothing about the event."""

from collections.abc import Iterable

from adverse_events.chain import WITH_SAFETY_MONITOR, may_review
from adverse_events.models import Case, Filing, Stage
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor
from hobit.accounts.roles import Role
from hobit.accounts.selectors import people
from hobit.outbox.actions import queue_mail

SITE_STAFF = (Role.COORDINATOR, Role.INVESTIGATOR)
# Whose turn it is in each state, and what they are asked.
TURNS: dict[str, tuple[tuple[Role, ...], str]] = {
    Stage.MEDICAL_REVIEW: ((Role.MEDICAL_MONITOR,), "needs your review"),
    Stage.QUERIED: (SITE_STAFF, "has a query for your site"),
    Stage.SAFETY_REVIEW: ((), "needs your ruling"),
    Stage.ARBITRATION: ((), "needs your ruling"),
    Stage.EXECUTIVE: ((Role.EXECUTIVE, Role.DSMB_LIAISON), "needs the executive committee's decision"),
    Stage.NOTICE: ((Role.PROJECT_MANAGER,), "needs notices to the sites"),
    Filing.EXPOSURE: ((Role.MEDICAL_MONITOR,), "needs exposure confirmed, for an expedited report"),
    Filing.TO_FILE: ((Role.PRINCIPAL_INVESTIGATOR,), "has an expedited report for you to file"),
}


def reviewers_for(case: Case) -> list[User]:
    """The safety monitors who may hold it now, in the order of their appointment."""
    return [each for each in people(Role.SAFETY_MONITOR) if may_review(each, case)]


def whose_turn(case: Case, state: str) -> list[User]:
    if state in WITH_SAFETY_MONITOR:
        eligible = reviewers_for(case)
        return [each for each in eligible if each.pk == case.reviewer_id] or eligible
    return people(*TURNS[state][0], site=case.subject.site) if state in TURNS else []


def tell(to: Iterable[User], title: str, *, path: str, occasion: str, text: str = "", by: Actor) -> None:
    context = {"title": title, "text": text, "path": path}
    queue_mail(
        occasion=occasion, to=to, title=title, template="adverse_events/mail.txt", context=context, by=by
    )
