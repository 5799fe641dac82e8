"""What each person must do next, most urgent first."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from django.db.models import Prefetch, Q

from adverse_events.chain import WITH_SAFETY_MONITOR, may_review
from adverse_events.models import Case, Clock, Filing, Stage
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

P, Kind = Permission, Clock.Kind
# In order of urgency among work that has no clock: the state, whose it is, what to do, and its clock.
TASKS = [
    (Stage.DRAFT, P.ENTER_SITE_FORMS, "Submit the report", Kind.REPORT),
    (Filing.EXPOSURE, P.REVIEW_EVENTS, "Confirm exposure", Kind.FILING),
    (Filing.TO_FILE, P.FILE_SAFETY_REPORTS, "File the report", Kind.FILING),
    (Stage.MEDICAL_REVIEW, P.REVIEW_EVENTS, "Review and code", Kind.RULING),
    (Stage.QUERIED, P.ENTER_SITE_FORMS, "Answer the query", Kind.RULING),
    (Stage.EXECUTIVE, P.DECIDE_ON_EVENTS, "Record the decision", None),
    (Stage.NOTICE, P.SEND_NOTICES, "Send notices", None),
    (Stage.FOLLOW_UP, P.ENTER_SITE_FORMS, "Report the outcome when known", None),
    (Stage.CODING, P.REVIEW_EVENTS, "Code", None),
]
NOTICE_RANK, PROMPT_RANK = 5, 6
WAITING = "Waiting for the"


@dataclass(frozen=True)
class Task:
    action: str
    address: str
    code: str
    about: str
    since: datetime
    rank: int = 0
    clock: Clock | None = None
    # Only for those who may know who it is.
    subject: Subject | None = None

    @property
    def urgency(self) -> tuple[bool, int, datetime]:
        """One's own work, by its deadline if it has one; then what others owe."""
        is_waiting = self.action.startswith(WAITING)
        return (is_waiting, -1, self.clock.due_at) if self.clock else (is_waiting, self.rank, self.since)


def tasks_of(user: User) -> list[Task]:
    running = Prefetch(
        "clocks", Clock.objects.filter(stopped_at=None).select_related("subject__site"), to_attr="running"
    )
    cases = (cases_for(user) & unfinished_cases()).prefetch_related(running)
    found = [task for case in cases for task in _of_case(user, case)]
    if can_somewhere(user, P.ENTER_SITE_FORMS):
        found += [
            Task(
                "Submit to the IRB",
                each.address,
                each.code,
                f"Safety notice to {each.site}",
                each.sent_at,
                NOTICE_RANK,
            )
            for each in notices_for(user).filter(within_scope(user, P.ENTER_SITE_FORMS), submitted_on=None)
        ]
    theirs = within_scope(user, P.ENTER_SITE_FORMS, "subject__site")
    if can(user, P.REVIEW_EVENTS):
        theirs |= Q(pk__in=Clock.objects.filter(stopped_at=None).values("prompt"))
    for prompt in (prompts_for(user) & open_prompts()).filter(theirs).prefetch_related(running):
        action = "Report the death" if prompt.key == DEATH else "Report or explain"
        if not can(user, P.ENTER_SITE_FORMS, site=prompt.subject.site):
            action = f"{WAITING} site's report"
        clock = next(iter(vars(prompt)["running"]), None)
        found.append(
            Task(
                action,
                prompt.address,
                prompt.code,
                prompt.message,
                prompt.found_at,
                PROMPT_RANK,
                clock,
                prompt.subject,
            )
        )
    return sorted(found, key=lambda task: task.urgency)


def term_for(user: User, case: Case) -> str:
    term = case.watched.get("ae_term") if sees_in_full(user, case) else case.briefing["term"]
    return term if isinstance(term, str) else "Event not named"


def _of_case(user: User, case: Case) -> Iterator[Task]:
    running: dict[str | None, Clock] = {each.kind: each for each in vars(case)["running"]}
    subject = case.subject if sees_in_full(user, case) else None

    def task(action: str, kind: str | None, rank: int = 0) -> Task:
        return Task(
            action,
            case.address,
            case.code,
            term_for(user, case),
            case.moved_at,
            rank,
            running.pop(kind, None),
            subject,
        )

    for rank, (state, permission, action, kind) in enumerate(TASKS):
        if state in (case.stage, case.filing) and can(user, permission, site=case.subject.site):
            yield task(action, kind, rank)
    if case.stage in WITH_SAFETY_MONITOR and can(user, P.RULE_ON_EVENTS) and may_review(user, case):
        yield task("Rule" if case.reviewer_id == user.pk else "Take over if needed", Kind.RULING)
    if can(user, P.REVIEW_EVENTS):
        yield from [
            task(f"{WAITING} {each.get_kind_display().lower()}", kind) for kind, each in list(running.items())
        ]
    elif case.filing in OWES_A_REPORT and can(user, P.FILE_SAFETY_REPORTS) and Kind.FILING in running:
        yield task(f"{WAITING} finding on exposure", Kind.FILING)
