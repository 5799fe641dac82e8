"""Who sees which cases, and how much of them."""

from typing import Any

from django.db.models import Q, QuerySet

from adverse_events.chain import FINISHED, RULED
from adverse_events.models import Case, CaseStep, Filing, Notice, Prompt, Stage
from hobit.accounts.models import User
from hobit.accounts.permissions import can, within_scope
from hobit.accounts.roles import Permission

SITE = "subject__site"
OWES_A_REPORT = (Filing.EXPOSURE, Filing.TO_FILE)


def cases_for(user: User) -> QuerySet[Case]:
    reach = within_scope(user, Permission.VIEW_ARM, SITE)
    if can(user, Permission.RULE_ON_EVENTS):
        reach |= ~Q(briefing={})
    if can(user, Permission.VIEW_RELATED_EVENTS):
        reach |= Q(is_shared=True)
    return Case.objects.filter(reach).select_related(SITE)


def listed_cases(user: User) -> QuerySet[Case]:
    """A safety monitor can open any case that is sent for a ruling, but lists only those they acted on."""
    cases = cases_for(user)
    return cases.filter(steps__by=user).distinct() if can(user, Permission.RULE_ON_EVENTS) else cases


def sees_in_full(user: User, case: Case) -> bool:
    """Anyone else gets the briefing, and never the subject, the site or the form."""
    return can(user, Permission.VIEW_ARM, site=case.subject.site)


def briefing_for(user: User, case: Case) -> dict[str, Any]:
    """For a blinded reader. Age and sex would let a project manager find the subject among the casebooks."""
    could_find_them = can(user, Permission.VIEW_SUBJECTS) and not can(user, Permission.RULE_ON_EVENTS)
    return {**case.briefing, **({"subject": []} if could_find_them else {})}


def may_see_report(user: User, case: Case) -> bool:
    if can(user, Permission.REVIEW_EVENTS):
        return case.first_notice_at is not None
    return case.is_unblinded and can(user, Permission.FILE_SAFETY_REPORTS)


def status_for(user: User, case: Case) -> tuple[str, str]:
    """A label and a tone. That a case is with the site or an arbiter would tell of the site's opinion."""
    stage = Stage(case.stage)
    if not sees_in_full(user, case):
        if can(user, Permission.RULE_ON_EVENTS):
            return "", ""
        if stage not in (*RULED, Stage.WITHDRAWN):
            return "Under review", "due"
    return str(stage.label), "off" if stage is Stage.WITHDRAWN else "good" if stage in FINISHED else "due"


def steps_seen_by(user: User, case: Case) -> QuerySet[CaseStep]:
    """An arbiter is not shown the first ruling, which would give away what the site holds."""
    steps = case.steps.select_related("by")
    if sees_in_full(user, case):
        return steps
    if can(user, Permission.RULE_ON_EVENTS):
        return steps.filter(by=user, name__in=["take_over", "ask", "rule", "arbitrate"])
    return steps.filter(
        name__in=["decide", "notify", *["expose", "file"] * can(user, Permission.FILE_SAFETY_REPORTS)]
    )


def unfinished_cases() -> QuerySet[Case]:
    return Case.objects.filter(~Q(stage__in=FINISHED) | Q(filing__in=OWES_A_REPORT))


def notices_for(user: User) -> QuerySet[Notice]:
    return Notice.objects.filter(within_scope(user, Permission.VIEW_ARM)).select_related("site", "case")


def prompts_for(user: User) -> QuerySet[Prompt]:
    return Prompt.objects.filter(within_scope(user, Permission.VIEW_ARM, SITE)).select_related(SITE)


def open_prompts() -> QuerySet[Prompt]:
    return Prompt.objects.filter(cleared_at=None, explanation="")
