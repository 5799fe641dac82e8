"""The roles that the trial and each site need, which depend on the study."""

from dataclasses import dataclass

from adverse_events.definition import has_safety
from hobit.accounts.models import Grant
from hobit.accounts.roles import Role
from hobit.accounts.vacancies import DUTIES
from hobit.outbox.recipients import Holders, holders
from hobit.trial.models import Site

ALWAYS_NEEDED = (Role.PROJECT_MANAGER, Role.PRINCIPAL_INVESTIGATOR, Role.STATISTICIAN)
NEEDED_FOR_SAFETY = (Role.MEDICAL_MONITOR, Role.SAFETY_MONITOR, Role.EXECUTIVE, Role.DSMB_LIAISON)


@dataclass(frozen=True)
class Need:
    """A role, or a choice of roles, that somebody must hold."""

    holders: Holders
    # Completes the sentence "Nobody can …".
    duty: str


def need_for(role: Role, site: Site | None = None) -> Need:
    return Need(holders(role, site=site), DUTIES[role])


def central_needs() -> list[Need]:
    """Return the central roles without which a running trial raises the alarm."""
    roles = list(ALWAYS_NEEDED)
    if has_safety():
        roles += NEEDED_FOR_SAFETY
    return [need_for(role) for role in roles]


def site_needs(site: Site) -> list[Need]:
    """Return the roles without which a site that is at work raises the alarm."""
    bedside = holders(Role.COORDINATOR, Role.INVESTIGATOR, site=site)
    needs = [Need(bedside, "screen patients or enter the site's forms")]
    if has_safety():
        needs.append(need_for(Role.INVESTIGATOR, site))
    return needs


def grants_of(addressee: Holders, grants: list[Grant]) -> list[Grant]:
    """Return those of the grants that would make their user one of these holders."""
    site_ids = [None, addressee.site.pk] if addressee.site else [None]
    return [grant for grant in grants if grant.role in addressee.roles and grant.site_id in site_ids]
