"""Builds each user's to-do list of safety work, the most urgent first."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from django.db.models import Prefetch, Q
from django.urls import reverse

from adverse_events.chain import WITH_SAFETY_MONITOR, State, may_review
from adverse_events.models import DECISIONS, Case, Clock, Filing, Notice, Prompt, Stage
from adverse_events.reporting.selectors import matters_for, may_record, sees_details
from adverse_events.selectors.cases import (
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

Kind = Clock.Kind


class Duty(NamedTuple):
    """What those with a permission must do while a case is in some state, and which clocks can time it."""

    state: State
    permission: Permission
    action: str
    clock_kinds: tuple[Kind, ...] = ()


# The position in this list ranks the work that has no running clock.
DUTIES = [
    Duty(Stage.DRAFT, Permission.ENTER_SITE_FORMS, "Submit the report", (Kind.REPORT,)),
    Duty(Filing.EXPOSURE, Permission.REVIEW_EVENTS, "Confirm exposure", (Kind.FILING,)),
    Duty(Filing.TO_FILE, Permission.FILE_SAFETY_REPORTS, "File the report", (Kind.FURTHER, Kind.FILING)),
    Duty(Stage.MEDICAL_REVIEW, Permission.REVIEW_EVENTS, "Review and code", (Kind.REVIEW,)),
    Duty(Stage.QUERIED, Permission.ENTER_SITE_FORMS, "Answer the query", (Kind.ANSWER,)),
    Duty(Stage.QUERIED, Permission.REVIEW_EVENTS, "Review, with or without the answer", (Kind.REVIEW,)),
    Duty(Stage.EXECUTIVE, Permission.DECIDE_ON_EVENTS, "Record the decision", (Kind.DECISION,)),
    Duty(Stage.NOTICE, Permission.SEND_NOTICES, "Send notices", (Kind.NOTICE,)),
    Duty(Stage.CODING, Permission.REVIEW_EVENTS, "Code"),
]


class Task(NamedTuple):
    """What those with a permission must do while a clock runs, whatever the case's stage."""

    permission: Permission
    action: str
    # The page on which it is done. Each takes the case's code.
    route: str


TASKS: dict[str, Task] = {
    Kind.COMPLETION: Task(Permission.ENTER_SITE_FORMS, "Complete the report", "case"),
    Kind.CAUSALITY: Task(Permission.SIGN_SITE_FORMS, "Sign the causality", "sign_causality"),
    Kind.FOLLOW_UP: Task(Permission.ENTER_SITE_FORMS, "Follow up the outcome", "follow_up"),
    Kind.ACTION: Task(Permission.MANAGE_ENROLLMENT, "Carry out the decision", "carry_out"),
    Kind.AMENDMENT: Task(Permission.MANAGE_ENROLLMENT, "Carry out the decision", "carry_out"),
}
# The medical monitor watches these from their start, and any other once it is overdue.
ALWAYS_WATCHED = (Kind.REPORT, Kind.RULING, Kind.FILING, Kind.FURTHER)
# Where notices and prompts rank among the duties.
NOTICE_RANK = 5
PROMPT_RANK = 6
# How the action begins when it is someone else who must act.
WAITING = "Waiting:"


@dataclass(frozen=True)
class TodoItem:
    """One row of the to-do list, for a case, a notice, a prompt or a reportable matter."""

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
    def is_pressing(self) -> bool:
        """Whether it has a deadline. A follow-up's, or someone else's, counts once its reminder is due."""
        if self.clock is None:
            return False
        can_wait = self.clock.kind == Kind.FOLLOW_UP or self.action.startswith(WAITING)
        return not can_wait or self.clock.tone != "due"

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
        items.extend(_case_items(user, case, _running_clocks(case)))
    items.extend(_notice_items(user))
    items.extend(_prompt_items(user))
    items.extend(_matter_items(user))
    return sorted(items, key=lambda item: item.sort_key)


def term_for(user: User, case: Case) -> str:
    """Return the event's name: the site's own words, or for a blinded reader the coded term."""
    term = case.watched.get("ae_term") if sees_in_full(user, case) else case.briefing["term"]
    # An answer that is blank or marked as missing is not a string.
    if not isinstance(term, str):
        return "Event not named"
    return term


def case_todo(user: User, case: Case) -> list[TodoItem]:
    """Return the user's tasks on one case that are done on a page of their own."""
    running = case.clocks.filter(stopped_at=None)
    return [item for item in _case_items(user, case, list(running)) if item.address != case.address]


def _case_items(user: User, case: Case, running: list[Clock]) -> Iterator[TodoItem]:
    # Each clock is taken out of here by the first item that shows it.
    unlisted = {deadline.kind: deadline for deadline in running}
    site = case.subject.site
    subject = case.subject if sees_in_full(user, case) else None

    def item(action: str, *kinds: str, rank: int = 0, route: str = "case") -> TodoItem:
        listed_kind = next((kind for kind in kinds if kind in unlisted), "")
        return TodoItem(
            action=action,
            address=reverse(route, args=[case.code]),
            code=case.code,
            about=term_for(user, case),
            since=case.moved_at,
            rank=rank,
            clock=unlisted.pop(listed_kind, None),
            subject=subject,
        )

    for rank, duty in enumerate(DUTIES):
        if duty.state in (case.stage, case.filing) and can(user, duty.permission, site=site):
            yield item(duty.action, *duty.clock_kinds, rank=rank)
    for kind, task in TASKS.items():
        if kind in unlisted and can(user, task.permission, site=site):
            action = task.action
            if task.route == "carry_out":
                action += f": {DECISIONS[case.pending_decision].lower()}"
            yield item(action, kind, route=task.route)
    is_with_monitor = case.stage in WITH_SAFETY_MONITOR
    if is_with_monitor and can(user, Permission.ADJUDICATE_EVENTS) and may_review(user, case):
        action = "Adjudicate" if case.reviewer_id == user.pk else "Take over if needed"
        yield item(action, Kind.RULING)
    if can(user, Permission.REVIEW_EVENTS):
        for deadline in list(unlisted.values()):
            if deadline.kind in ALWAYS_WATCHED or deadline.late_by:
                yield item(f"{WAITING} {deadline.get_kind_display().lower()}", deadline.kind)
    elif Kind.FILING in unlisted and can(user, Permission.FILE_SAFETY_REPORTS):
        if case.filing == Filing.EXPOSURE:
            yield item(f"{WAITING} finding on exposure", Kind.FILING)
        else:
            yield item("See that FDA, every IRB and every investigator are told", Kind.FILING)


def _notice_items(user: User) -> Iterator[TodoItem]:
    if not can_somewhere(user, Permission.ENTER_SITE_FORMS):
        return
    at_own_sites = within_scope(user, Permission.ENTER_SITE_FORMS)
    notices = notices_for(user).filter(at_own_sites, submitted_on=None)
    for notice in notices.prefetch_related(_prefetch_running_clocks()):
        yield TodoItem(
            action="Submit to the IRB",
            address=notice.address,
            code=notice.code,
            about=f"Notice to {notice.site}",
            since=notice.sent_at,
            rank=NOTICE_RANK,
            clock=next(iter(_running_clocks(notice)), None),
        )


def _matter_items(user: User) -> Iterator[TodoItem]:
    running = Clock.objects.filter(stopped_at=None, matter__in=matters_for(user).values("pk"))
    for deadline in running.select_related(
        "site", "matter__site", "matter__subject__site", "report__matter__site"
    ):
        matter = deadline.matter
        if matter is None:
            continue
        is_medical_monitor = can(user, Permission.REVIEW_EVENTS)
        if deadline.kind == Kind.ASSESSMENT:
            action = "Assess" if is_medical_monitor else ""
        elif may_record(user, deadline.report):
            action = deadline.report.label
        else:
            action = f"{WAITING} {deadline.report.label}" if is_medical_monitor and matter.reveals_arm else ""
        if not action:
            continue
        yield TodoItem(
            action=action,
            address=matter.address,
            code=matter.code,
            about=matter.get_trigger_display(),
            since=deadline.started_at,
            clock=deadline,
            subject=matter.subject if sees_details(user, matter) else None,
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
    running = Clock.objects.filter(stopped_at=None).select_related("subject__site", "site")
    return Prefetch("clocks", running, to_attr="running_clocks")


def _running_clocks(timed: Case | Notice | Prompt) -> list[Clock]:
    """Return what `_prefetch_running_clocks` read. The type checker does not know of that attribute."""
    clocks: list[Clock] = vars(timed)["running_clocks"]
    return clocks
