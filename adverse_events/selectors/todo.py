"""Builds each user's to-do list of safety work, the most urgent first."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from django.db.models import Prefetch, Q

from adverse_events.chain import WITH_SAFETY_MONITOR, State, may_review
from adverse_events.models import Case, Clock, Filing, Prompt, Stage
from adverse_events.selectors.cases import (
    OWES_A_REPORT,
    cases_for,
    notices_for,
    open_prompts,
    prompts_for,
    sees_in_full,
    unfinished_cases,
)
from adverse_events.unreported import DEATH
from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere, within_scope
from hobit.accounts.roles import Permission
from hobit.trial.models import Subject


class Duty(NamedTuple):
    """What those with a permission must do while a case is in some state, and which clock times it."""

    state: State
    permission: Permission
    action: str
    clock_kind: Clock.Kind | None


# The position in this list ranks the work that has no running clock.
DUTIES = [
    Duty(Stage.DRAFT, Permission.ENTER_SITE_FORMS, "Submit the report", Clock.Kind.REPORT),
    Duty(Filing.EXPOSURE, Permission.REVIEW_EVENTS, "Confirm exposure", Clock.Kind.FILING),
    Duty(Filing.TO_FILE, Permission.FILE_SAFETY_REPORTS, "File the report", Clock.Kind.FILING),
    Duty(Stage.MEDICAL_REVIEW, Permission.REVIEW_EVENTS, "Review and code", Clock.Kind.RULING),
    Duty(Stage.QUERIED, Permission.ENTER_SITE_FORMS, "Answer the query", Clock.Kind.RULING),
    Duty(Stage.EXECUTIVE, Permission.DECIDE_ON_EVENTS, "Record the decision", None),
    Duty(Stage.NOTICE, Permission.SEND_NOTICES, "Send notices", None),
    Duty(Stage.FOLLOW_UP, Permission.ENTER_SITE_FORMS, "Report the outcome when known", None),
    Duty(Stage.CODING, Permission.REVIEW_EVENTS, "Code", None),
]
# Where notices and prompts rank among those duties.
NOTICE_RANK = 5
PROMPT_RANK = 6
# How the action begins when it is someone else who must act.
WAITING = "Waiting for the"


@dataclass(frozen=True)
class TodoItem:
    """One row of the to-do list, for a case, a notice or a prompt."""

    action: str
    address: str
    code: str
    about: str
    since: datetime
    rank: int = 0
    clock: Clock | None = None
    # Set only for a user who may know who the subject is.
    subject: Subject | None = None

    @property
    def sort_key(self) -> tuple[bool, int, datetime]:
        """The user's own work sorts before what others owe, and within each, work with a deadline first."""
        is_waiting = self.action.startswith(WAITING)
        if self.clock:
            return (is_waiting, -1, self.clock.due_at)
        return (is_waiting, self.rank, self.since)


def todo_list(user: User) -> list[TodoItem]:
    """Return the user's safety work, and the deadlines that they are waiting on others for."""
    items: list[TodoItem] = []
    cases = cases_for(user) & unfinished_cases()
    for case in cases.prefetch_related(_prefetch_running_clocks()):
        items.extend(_case_items(user, case))
    items.extend(_notice_items(user))
    items.extend(_prompt_items(user))
    return sorted(items, key=lambda item: item.sort_key)


def term_for(user: User, case: Case) -> str:
    """Return the event's name: the site's own words, or for a blinded reader the coded term."""
    term = case.watched.get("ae_term") if sees_in_full(user, case) else case.briefing["term"]
    # An answer that is blank or marked as missing is not a string.
    if not isinstance(term, str):
        return "Event not named"
    return term


def _case_items(user: User, case: Case) -> Iterator[TodoItem]:
    # Each clock is taken out of here by the first item that shows it.
    unlisted_clocks: dict[str | None, Clock] = {clock.kind: clock for clock in _running_clocks(case)}
    subject = case.subject if sees_in_full(user, case) else None

    def item(action: str, clock_kind: str | None, rank: int = 0) -> TodoItem:
        return TodoItem(
            action=action,
            address=case.address,
            code=case.code,
            about=term_for(user, case),
            since=case.moved_at,
            rank=rank,
            clock=unlisted_clocks.pop(clock_kind, None),
            subject=subject,
        )

    for rank, duty in enumerate(DUTIES):
        if duty.state in (case.stage, case.filing) and can(user, duty.permission, site=case.subject.site):
            yield item(duty.action, duty.clock_kind, rank)
    if (
        case.stage in WITH_SAFETY_MONITOR
        and can(user, Permission.ADJUDICATE_EVENTS)
        and may_review(user, case)
    ):
        action = "Adjudicate" if case.reviewer_id == user.pk else "Take over if needed"
        yield item(action, Clock.Kind.RULING)
    if can(user, Permission.REVIEW_EVENTS):
        # The medical monitor watches every deadline, whoever owes it.
        for clock in list(unlisted_clocks.values()):
            yield item(f"{WAITING} {clock.get_kind_display().lower()}", clock.kind)
    elif (
        case.filing in OWES_A_REPORT
        and can(user, Permission.FILE_SAFETY_REPORTS)
        and Clock.Kind.FILING in unlisted_clocks
    ):
        yield item(f"{WAITING} finding on exposure", Clock.Kind.FILING)


def _notice_items(user: User) -> Iterator[TodoItem]:
    if not can_somewhere(user, Permission.ENTER_SITE_FORMS):
        return
    at_own_sites = within_scope(user, Permission.ENTER_SITE_FORMS)
    for notice in notices_for(user).filter(at_own_sites, submitted_on=None):
        yield TodoItem(
            action="Submit to the IRB",
            address=notice.address,
            code=notice.code,
            about=f"Safety notice to {notice.site}",
            since=notice.sent_at,
            rank=NOTICE_RANK,
        )


def _prompt_items(user: User) -> Iterator[TodoItem]:
    concerns_user = within_scope(user, Permission.ENTER_SITE_FORMS, "subject__site")
    if can(user, Permission.REVIEW_EVENTS):
        # The medical monitor also watches each prompt that has a deadline.
        concerns_user |= Q(pk__in=Clock.objects.filter(stopped_at=None).values("prompt"))
    prompts = (prompts_for(user) & open_prompts()).filter(concerns_user)
    for prompt in prompts.prefetch_related(_prefetch_running_clocks()):
        clocks = _running_clocks(prompt)
        yield TodoItem(
            action=_prompt_action(user, prompt),
            address=prompt.address,
            code=prompt.code,
            about=prompt.message,
            since=prompt.found_at,
            rank=PROMPT_RANK,
            clock=clocks[0] if clocks else None,
            subject=prompt.subject,
        )


def _prompt_action(user: User, prompt: Prompt) -> str:
    if not can(user, Permission.ENTER_SITE_FORMS, site=prompt.subject.site):
        return f"{WAITING} site's report"
    if prompt.key == DEATH:
        return "Report the death"
    return "Report or explain"


def _prefetch_running_clocks() -> "Prefetch[Any]":
    running = Clock.objects.filter(stopped_at=None).select_related("subject__site")
    return Prefetch("clocks", running, to_attr="running_clocks")


def _running_clocks(case_or_prompt: Case | Prompt) -> list[Clock]:
    """Return what `_prefetch_running_clocks` read. The type checker does not know of that attribute."""
    clocks: list[Clock] = vars(case_or_prompt)["running_clocks"]
    return clocks
