"""Decides who is emailed about a case. An email gives the case's code and a link, and no event details."""

from collections.abc import Iterable
from typing import NamedTuple

from adverse_events.chain import WITH_SAFETY_MONITOR, may_review
from adverse_events.models import Case, Filing, Stage
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor
from hobit.accounts.roles import Role
from hobit.accounts.selectors import users_with_roles
from hobit.outbox.actions import queue_mail

SITE_STAFF = (Role.COORDINATOR, Role.INVESTIGATOR)


class Turn(NamedTuple):
    """Who must act on a case in some state, and how the subject line of their email ends."""

    roles: tuple[Role, ...]
    request: str


TURNS: dict[str, Turn] = {
    Stage.MEDICAL_REVIEW: Turn((Role.MEDICAL_MONITOR,), "needs your review"),
    Stage.QUERIED: Turn(SITE_STAFF, "has a query for your site"),
    # These two go to the one safety monitor who holds the case, and not to a role.
    Stage.SAFETY_REVIEW: Turn((), "needs your adjudication"),
    Stage.ARBITRATION: Turn((), "needs your adjudication"),
    Stage.EXECUTIVE: Turn((Role.EXECUTIVE, Role.DSMB_LIAISON), "needs the executive committee's decision"),
    Stage.NOTICE: Turn((Role.PROJECT_MANAGER,), "needs notices to the sites"),
    Filing.EXPOSURE: Turn((Role.MEDICAL_MONITOR,), "needs exposure confirmed, for an expedited report"),
    Filing.TO_FILE: Turn((Role.PRINCIPAL_INVESTIGATOR,), "has an expedited report for you to file"),
}


def reviewers_for(case: Case) -> list[User]:
    """Return the safety monitors who may hold the case now, in the order of their appointment."""
    return [monitor for monitor in users_with_roles(Role.SAFETY_MONITOR) if may_review(monitor, case)]


def whose_turn(case: Case, state: str) -> list[User]:
    """Return the users who must act on the case in this state."""
    if state in WITH_SAFETY_MONITOR:
        eligible = reviewers_for(case)
        for reviewer in eligible:
            if reviewer.pk == case.reviewer_id:
                return [reviewer]
        # Nobody holds the case, so any of them may take it over.
        return eligible
    if state not in TURNS:
        return []
    return users_with_roles(*TURNS[state].roles, site=case.subject.site)


def send_email(
    to: Iterable[User], title: str, *, path: str, occasion: str, text: str = "", by: Actor
) -> None:
    """Queue a safety email with a link to `path`. A recipient gets one email for each `occasion`."""
    context = {"title": title, "text": text, "path": path}
    queue_mail(
        occasion=occasion, to=to, title=title, template="adverse_events/mail.txt", context=context, by=by
    )
