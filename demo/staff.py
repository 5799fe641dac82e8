"""The demo's sites and accounts. Accounts are named by role, and sites by number."""

from collections.abc import Iterable
from dataclasses import dataclass

from django.contrib.auth.hashers import make_password

from hobit import clock
from hobit.accounts.actions import HashedPassword, create_user, grant_role
from hobit.accounts.models import User
from hobit.accounts.roles import RIGHTS, Role, Scope
from hobit.audit.actions import System
from hobit.trial.actions import create_site
from hobit.trial.models import Site
from regulatory.actions import record_delegation, record_document, record_training, set_activation
from regulatory.approval import approval_of
from regulatory.definition import IRB_APPROVAL
from regulatory.readiness import Readiness

EAST = "America/New_York"
CENTRAL = "America/Chicago"
WEST = "America/Los_Angeles"
# Country, time zone, and share of the patients. The logins belong to the first site.
SITES = [
    ("US", CENTRAL, 16), ("US", EAST, 11), ("US", EAST, 10), ("US", CENTRAL, 9), ("US", WEST, 8),
    ("US", EAST, 8), ("US", "America/Denver", 7), ("US", CENTRAL, 6), ("US", EAST, 5), ("US", WEST, 5),
    ("US", "America/Phoenix", 4), ("US", CENTRAL, 3), ("CA", "America/Toronto", 5),
    ("CA", "America/Edmonton", 3),
]  # fmt: skip
SITE_ROLES = (Role.COORDINATOR, Role.INVESTIGATOR, Role.ASSESSOR)
MONITORED_SITES = 4
SECOND_SAFETY_MONITOR = "safety-monitor-2"


@dataclass(frozen=True)
class Team:
    """A site and its staff. `share` is its weight when patients are spread over the sites."""

    site: Site
    share: int
    members: dict[Role, User]

    @property
    def names(self) -> dict[str, str]:
        """The members' names, by role."""
        return {role.value: user.name for role, user in self.members.items()}


@dataclass(frozen=True)
class Staff:
    """Everyone in the demo: each site's team, and one user for each central role."""

    teams: list[Team]
    central: dict[Role, User]


def username_of(role: Role) -> str:
    return role.value.replace("_", "-")


def hire_staff(password: str, by: System) -> Staff:
    """Create the sites and every account, and make each site ready to randomize."""
    hashed = HashedPassword(make_password(password))
    teams = []
    for number, (country, zone, share) in enumerate(SITES, start=1):
        site = create_site(number=number, name=f"Site {number}", country=country, time_zone=zone, by=by)
        teams.append(Team(site, share, _hire_site_staff(site, hashed, by)))
    monitored_sites = [team.site for team in teams[:MONITORED_SITES]]
    central = _hire_central_staff(monitored_sites, hashed, by)
    arbiter = _account(SECOND_SAFETY_MONITOR, "Second medical safety monitor", hashed, by)
    grant_role(user=arbiter, role=Role.SAFETY_MONITOR, by=by)
    for team in teams:
        make_ready(team.site, team.members.values(), central[Role.PROJECT_MANAGER])
    return Staff(teams, central)


def _hire_site_staff(site: Site, password: HashedPassword, by: System) -> dict[Role, User]:
    members = {}
    for role in SITE_ROLES:
        name = f"{role.label}, {site}"
        # Only the first site's staff can sign in.
        if site.number == 1:
            user = _account(username_of(role), name, password, by)
        else:
            user = _account(f"{username_of(role)}-{site.number}", name, None, by)
        grant_role(user=user, role=role, site=site, is_primary=role is Role.COORDINATOR, by=by)
        members[role] = user
    return members


def _hire_central_staff(
    monitored_sites: list[Site], password: HashedPassword, by: System
) -> dict[Role, User]:
    central = {}
    for role in Role:
        if role in SITE_ROLES:
            continue
        user = _account(username_of(role), str(role.label), password, by)
        if RIGHTS[role].scope is Scope.OWN_SITES:
            for site in monitored_sites:
                grant_role(user=user, role=role, site=site, by=by)
        else:
            grant_role(user=user, role=role, by=by)
        central[role] = user
    return central


def make_ready(site: Site, users: Iterable[User], manager: User) -> None:
    """Activate and approve the site, and give these users every delegation and course of their roles."""
    now = clock.now()
    today = site.date_of(now)
    if not approval_of(site, now).validity.is_valid:
        record_document(site=site, name=IRB_APPROVAL, reference="Approval", valid_from=today, by=manager)
    set_activation(site=site, is_active=True, reason="The initiation visit is done", by=manager)
    for user in users:
        readiness = Readiness.of(user, site)
        for task in readiness.tasks:
            record_delegation(site=site, user=user, task=task, valid_from=today, by=manager)
        for course, _ in readiness.training:
            record_training(site=site, user=user, course=course.name, completed_on=today, by=manager)


def _account(username: str, name: str, password: HashedPassword | None, by: System) -> User:
    return create_user(
        username=username, name=name, email=f"{username}@example.invalid", password=password, by=by
    )
