"""Describes a clock, and says which of a case's clocks a user may see."""

from django.db.models import QuerySet
from django.urls import reverse

from adverse_events.chain import WITH_SAFETY_MONITOR, may_review
from adverse_events.models import Case, Clock
from adverse_events.selectors.cases import sees_in_full
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission

Kind = Clock.Kind
# These follow from the adjudication and the committee's decision, which the sponsor's side sees.
SHARED_KINDS = (Kind.DECISION, Kind.ACTION, Kind.AMENDMENT, Kind.NOTICE)
SPONSORS_KINDS = (Kind.FILING, Kind.FURTHER)


def describe(deadline: Clock) -> str:
    """Say what is due, as in "medical review for S-3F7HK9MC". This goes into the subject line of an email."""
    label = deadline.report.label if deadline.kind == Kind.REQUIRED else deadline.get_kind_display()
    label = label[0].lower() + label[1:]
    if deadline.notice:
        return f"submission of notice {deadline.notice} to the IRB of {deadline.site}"
    if deadline.matter:
        return f"{label} ({deadline.matter})"
    # Only the site's own clocks name the subject. The others go to blinded readers.
    if deadline.owing_site:
        return f"{label} for {deadline.subject}"
    return f"{label} for {deadline.case}"


def address_of(deadline: Clock) -> str:
    """Return the page of whatever the clock times."""
    timed = deadline.case or deadline.prompt or deadline.notice or deadline.matter
    return timed.address if timed else reverse("safety")


def clocks_seen_by(user: User, case: Case) -> QuerySet[Clock]:
    """Return the case's clocks that the user may see. The site's own would tell of its opinion."""
    clocks = case.clocks.filter(is_void=False).select_related("subject__site")
    if sees_in_full(user, case):
        return clocks
    if can(user, Permission.ADJUDICATE_EVENTS):
        may_act = case.stage in WITH_SAFETY_MONITOR and may_review(user, case)
        return clocks.filter(kind=Kind.RULING, stopped_at=None) if may_act else clocks.none()
    if can(user, Permission.FILE_SAFETY_REPORTS):
        return clocks.filter(kind__in=(*SHARED_KINDS, *SPONSORS_KINDS))
    return clocks.filter(kind__in=SHARED_KINDS)
