"""Records and ends the delegations and training of a site's staff."""

from datetime import date

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import Permission
from hobit.audit.actions import acting, action
from hobit.errors import Refused
from hobit.trial.models import Site
from regulatory.actions.filings import (
    check_dates,
    checked_last_day,
    find_requirement,
    lock_randomization,
    record_once,
)
from regulatory.definition import current_requirements
from regulatory.models import (
    Delegation,
    Task,
    Training,
)
from regulatory.selectors import staff_of
from regulatory.staff import STAFF_ROLES, staff_at, staff_with, tasks_of


@action
def record_delegation(
    *,
    site: Site,
    user: User,
    task: Task = Task.RANDOMIZE,
    valid_from: date,
    valid_until: date | None = None,
    by: User,
) -> Delegation:
    _require_may_record_for(user, site, by)
    check_dates("Delegation", site, valid_from, valid_until)
    lock_randomization()
    # Under the lock, so that no delegation is recorded just as its role is lost.
    roles = staff_with(site, user.pk).member(user.pk).present_roles
    if task not in tasks_of(roles):
        raise Refused(f"{user.name} has no role at {site} that may {Task(task).label}.")
    return record_once(Delegation, site, valid_from, valid_until, by, user=user, task=task, ended_at=None)


@action
def end_delegation(*, site: Site, user: User, task: Task | None = None, reason: str, by: User) -> None:
    """End a person's delegation of one task, or of all, from this moment. Recorded renewals end too.

    What the person did until now still counts as done under delegation.
    """
    require(by, Permission.KEEP_SITE_FILES, site=site)
    if not reason:
        raise Refused("Give a reason.")
    lock_randomization()
    delegations = Delegation.objects.filter(site=site, user=user, ended_at=None, withdrawn_at=None)
    if task:
        delegations = delegations.filter(task=task)
    today = site.date_of(clock.now())
    delegations.exclude(valid_until__lt=today).update(ended_at=clock.now())


def end_delegations_without_role(user: User, by: Actor) -> None:
    """End each of the person's delegations that none of their present roles at its site allows."""
    site_ids = list(user.grants.filter(role__in=STAFF_ROLES).values_list("site", flat=True))
    if not site_ids:
        return
    with acting(by, "The role that this delegation depended on was lost"):
        lock_randomization()
        now = clock.now()
        for staff in staff_at(Site.objects.filter(pk__in=site_ids), user.pk).values():
            stranded = staff.member(user.pk).delegations_without_role(now)
            Delegation.objects.filter(pk__in=[delegation.pk for delegation in stranded]).update(ended_at=now)


@action
def record_training(
    *, site: Site, user: User, course: str, completed_on: date, expires_on: date | None = None, by: User
) -> Training:
    """Record a completed course. Without `expires_on`, it lasts as long as the study allows."""
    _require_may_record_for(user, site, by)
    requirement = find_requirement(course, current_requirements().courses, "course")
    if completed_on > site.date_of(clock.now()):
        raise Refused(f"{requirement.label}: record a course once it has been completed.")
    last_day = checked_last_day(requirement, site, completed_on, expires_on)
    lock_randomization()
    return record_once(Training, site, completed_on, last_day, by, user=user, course=course)


def _require_may_record_for(user: User, site: Site, by: User) -> None:
    require(by, Permission.KEEP_SITE_FILES, site=site)
    if user.pk == by.pk:
        raise Refused("Nobody records their own delegation or training. Ask the project manager.")
    if not staff_of(site).filter(pk=user.pk).exists():
        raise Refused(
            f"{user.name} is not a coordinator or investigator at {site}, nor an outcome assessor there. "
            "Ask the administrator."
        )


def require_nothing_filed_for(user: User) -> None:
    """Keep an invitation at its address once the site's file relies on who holds the account."""
    if Delegation.objects.filter(user=user).exists() or Training.objects.filter(user=user).exists():
        raise Refused(
            "Delegation or training is recorded for this account, so its address stays. "
            "Deactivate it, and invite the person again."
        )
