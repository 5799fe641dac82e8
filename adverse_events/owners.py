"""Says who owes each deadline, what they are asked to do, and who else hears when it is missed."""

from typing import NamedTuple

from adverse_events.chain import WITH_SAFETY_MONITOR, may_review
from adverse_events.models import Case, Clock, Filing, RequiredReport
from crfs.controls.locks import Locks
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.accounts.selectors import users_with_roles
from hobit.outbox.recipients import Recipient, holders
from hobit.trial.models import Site

Kind = Clock.Kind
SITE_STAFF = (Role.COORDINATOR, Role.INVESTIGATOR)
LEADERS = (Role.PROJECT_MANAGER, Role.PRINCIPAL_INVESTIGATOR)


class Owners(NamedTuple):
    """Any holder of one of the `roles` must act. Those of `escalate_to` also hear of a missed deadline."""

    roles: tuple[Role, ...]
    escalate_to: tuple[Role, ...]


OWNERS: dict[str, Owners] = {
    Kind.REPORT: Owners(SITE_STAFF, (Role.MEDICAL_MONITOR,)),
    Kind.COMPLETION: Owners(SITE_STAFF, (Role.MEDICAL_MONITOR,)),
    Kind.CAUSALITY: Owners((Role.INVESTIGATOR,), (Role.COORDINATOR, Role.MEDICAL_MONITOR)),
    Kind.REVIEW: Owners((Role.MEDICAL_MONITOR,), LEADERS),
    Kind.ANSWER: Owners(SITE_STAFF, (Role.MEDICAL_MONITOR,)),
    Kind.RULING: Owners((Role.MEDICAL_MONITOR,), (Role.MEDICAL_MONITOR,)),
    Kind.DECISION: Owners((Role.EXECUTIVE,), (*LEADERS, Role.MEDICAL_MONITOR, Role.DSMB_LIAISON)),
    Kind.ACTION: Owners(LEADERS, (Role.EXECUTIVE, Role.DSMB_LIAISON, Role.MEDICAL_MONITOR)),
    Kind.AMENDMENT: Owners(LEADERS, (Role.EXECUTIVE,)),
    Kind.NOTICE: Owners((Role.PROJECT_MANAGER,), (Role.PRINCIPAL_INVESTIGATOR, Role.MEDICAL_MONITOR)),
    Kind.RECEIPT: Owners(SITE_STAFF, LEADERS),
    Kind.FOLLOW_UP: Owners(SITE_STAFF, (Role.MEDICAL_MONITOR,)),
    Kind.FILING: Owners((Role.PRINCIPAL_INVESTIGATOR,), (Role.PRINCIPAL_INVESTIGATOR, Role.MEDICAL_MONITOR)),
    Kind.FURTHER: Owners((Role.PRINCIPAL_INVESTIGATOR,), (Role.MEDICAL_MONITOR,)),
    Kind.ASSESSMENT: Owners((Role.MEDICAL_MONITOR,), (Role.PRINCIPAL_INVESTIGATOR,)),
}


def everyone_at(site: Site) -> list[Recipient]:
    """Return a site's coordinators and its investigator, for whom an email waits if there is none."""
    return [holders(Role.INVESTIGATOR, site=site), *users_with_roles(Role.COORDINATOR, site=site)]


def reviewers_for(case: Case) -> list[User]:
    """Return the safety monitors who may hold the case now, in the order of their appointment."""
    return [monitor for monitor in users_with_roles(Role.SAFETY_MONITOR) if may_review(monitor, case)]


def adjudicators_of(case: Case) -> list[Recipient]:
    """Return the safety monitor who holds the case, or else all who may take it over."""
    eligible = reviewers_for(case)
    for reviewer in eligible:
        if reviewer.pk == case.reviewer_id:
            return [reviewer]
    return [*eligible]


def who_owes(deadline: Clock) -> list[Recipient]:
    """Return those who must act now for the deadline to be met."""
    case = deadline.case
    if case and deadline.kind == Kind.RULING and case.stage in WITH_SAFETY_MONITOR:
        return adjudicators_of(case)
    if case and deadline.kind == Kind.FILING and case.filing == Filing.EXPOSURE:
        return [holders(Role.MEDICAL_MONITOR)]
    recipients: list[Recipient] = [holders(*_owners_of(deadline).roles, site=deadline.owing_site)]
    if deadline.kind == Kind.REPORT and Locks(deadline.subject).over():
        # Only a data manager can lift a lock.
        recipients += users_with_roles(Role.DATA_MANAGER)
    return recipients


def who_hears_when_late(deadline: Clock) -> list[User]:
    """Return those who are told of a missed deadline, besides those who owe it."""
    users = users_with_roles(*_owners_of(deadline).escalate_to, site=deadline.owing_site)
    case = deadline.case
    if case and deadline.kind == Kind.RULING and case.stage in WITH_SAFETY_MONITOR:
        users += reviewers_for(case)
    return users


def _owners_of(deadline: Clock) -> Owners:
    if deadline.kind != Kind.REQUIRED:
        return OWNERS[deadline.kind]
    report = deadline.report
    # Of the two, only the medical monitor may know of a matter that reveals an arm.
    overseer = Role.MEDICAL_MONITOR if report.matter.reveals_arm else Role.PROJECT_MANAGER
    if report.owner == RequiredReport.Owner.INVESTIGATOR:
        return Owners((Role.INVESTIGATOR,), (Role.COORDINATOR, overseer))
    return Owners((Role.PRINCIPAL_INVESTIGATOR,), (overseer,))
