"""Who sees which cases, and how much of them."""

from typing import Any

from django.db.models import Q, QuerySet

from adverse_events.chain import FINISHED, RULED, WITH_SAFETY_MONITOR
from adverse_events.models import Case, CaseStep, Clock, Filing, Notice, Prompt, Stage
from hobit.accounts.models import User
from hobit.accounts.permissions import can, within_scope
from hobit.accounts.roles import Permission, Role
from hobit.accounts.selectors import users_with_roles

SITE_LOOKUP = "subject__site"
OWES_A_REPORT = (Filing.EXPOSURE, Filing.TO_FILE)


def cases_for(user: User) -> QuerySet[Case]:
    """Return the cases that the user may open, whether in full or blinded."""
    visible = within_scope(user, Permission.VIEW_ARM, SITE_LOOKUP)
    if can(user, Permission.ADJUDICATE_EVENTS):
        visible |= ~Q(briefing={})
    if can(user, Permission.VIEW_RELATED_EVENTS):
        visible |= Q(is_shared=True)
    return Case.objects.filter(visible).select_related(SITE_LOOKUP)


def listed_cases(user: User) -> QuerySet[Case]:
    """Return the cases on the user's list. A safety monitor can open more, but lists only those acted on."""
    cases = cases_for(user)
    if can(user, Permission.ADJUDICATE_EVENTS):
        return cases.filter(steps__by=user).distinct()
    return cases


def sees_in_full(user: User, case: Case) -> bool:
    """Whether the user may see the subject, the site and the form. Anyone else gets only the briefing."""
    return can(user, Permission.VIEW_ARM, site=case.subject.site)


def briefing_for(user: User, case: Case) -> dict[str, Any]:
    """Return the case's briefing as this blinded reader may see it."""
    briefing = dict(case.briefing)
    if can(user, Permission.VIEW_SUBJECTS) and not can(user, Permission.ADJUDICATE_EVENTS):
        # Age and sex would let a project manager find the subject among the casebooks.
        briefing["subject"] = []
    return briefing


def may_see_report(user: User, case: Case) -> bool:
    """Whether the user may download the case's safety report, which shows the arm."""
    if can(user, Permission.REVIEW_EVENTS):
        return case.first_notice_at is not None
    return case.is_unblinded and can(user, Permission.FILE_SAFETY_REPORTS)


def status_for(user: User, case: Case) -> tuple[str, str]:
    """Return the label and the CSS class of the case's status badge, as this user may see it."""
    stage = Stage(case.stage)
    if not sees_in_full(user, case):
        # That a case is with the site or with an arbiter would give away the site's opinion.
        if can(user, Permission.ADJUDICATE_EVENTS):
            return "", ""
        if stage not in (*RULED, Stage.WITHDRAWN):
            return "Under review", "due"
    label = str(stage.label)
    if stage is Stage.WITHDRAWN:
        return label, "off"
    if stage in FINISHED:
        return label, "good"
    return label, "due"


def steps_seen_by(user: User, case: Case) -> QuerySet[CaseStep]:
    """Return the part of the case's history that the user may read."""
    steps = case.steps.select_related("by")
    if sees_in_full(user, case):
        return steps
    if can(user, Permission.ADJUDICATE_EVENTS):
        # Only their own: the first adjudication would give away the site's opinion to an arbiter.
        return steps.filter(by=user, name__in=["take_over", "ask", "rule", "arbitrate"])
    names = ["decide", "carry_out", "refer_back", "set_aside", "notify"]
    if can(user, Permission.FILE_SAFETY_REPORTS):
        names += ["expose", "file", "refile"]
    return steps.filter(name__in=names)


def unfinished_cases() -> QuerySet[Case]:
    """Return the cases that are still in review, or on which anybody still owes something."""
    running = Clock.objects.filter(stopped_at=None, case__isnull=False)
    return Case.objects.filter(
        ~Q(stage__in=FINISHED) | Q(filing__in=OWES_A_REPORT) | Q(pk__in=running.values("case"))
    )


def cases_without_a_reviewer() -> QuerySet[Case]:
    """Return the cases awaiting adjudication that nobody holds, or whose holder has lost the role."""
    monitors = users_with_roles(Role.SAFETY_MONITOR)
    return Case.objects.filter(stage__in=WITH_SAFETY_MONITOR).exclude(reviewer__in=monitors)


def notices_for(user: User) -> QuerySet[Notice]:
    return Notice.objects.filter(within_scope(user, Permission.VIEW_ARM)).select_related("site", "case")


def prompts_for(user: User) -> QuerySet[Prompt]:
    return Prompt.objects.filter(within_scope(user, Permission.VIEW_ARM, SITE_LOOKUP)).select_related(
        SITE_LOOKUP
    )


def open_prompts() -> QuerySet[Prompt]:
    """Return the possible unreported events that are neither cleared nor explained."""
    return Prompt.objects.filter(cleared_at=None, explanation="")
