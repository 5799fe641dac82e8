"""Says what each role is needed for, and what would have nobody if some grants ended."""

from collections.abc import Iterable

from hobit.accounts.models import Grant, User
from hobit.accounts.roles import Role
from hobit.accounts.selectors import every_holding, users_with_roles

# They are told when a role has nobody.
LEADERS = (Role.ADMINISTRATOR, Role.PROJECT_MANAGER, Role.PRINCIPAL_INVESTIGATOR)

# Each value completes the sentence "Nobody can …".
DUTIES = {
    Role.COORDINATOR: "coordinate the site's screening and data entry",
    Role.INVESTIGATOR: "sign the site's forms or the causality of a serious event",
    Role.ASSESSOR: "enter the site's outcome interviews",
    Role.CT_READER: "enter central reads",
    Role.MONITOR: "verify the site's data against its source",
    Role.DATA_MANAGER: "run the checks or lock data",
    Role.PROJECT_MANAGER: "activate sites or send safety notices",
    Role.MEDICAL_MONITOR: "review and code a serious event",
    Role.SAFETY_MONITOR: "adjudicate a serious event",
    Role.EXECUTIVE: "decide what to do about a related event",
    Role.PRINCIPAL_INVESTIGATOR: "file an expedited report or hear of a major deviation",
    Role.DSMB_MEMBER: "read closed reports as a member of the board",
    Role.DSMB_LIAISON: "take a related event to the board or open the code key",
    Role.STATISTICIAN: "issue envelopes, reconcile assignments or release reports",
    Role.ADMINISTRATOR: "manage accounts",
}
ARBITRATION = "arbitrate when a safety monitor's ruling is disputed"


def leaders() -> list[User]:
    return users_with_roles(*LEADERS)


def losses_without(grants: Iterable[Grant]) -> list[str]:
    """Return a sentence for each piece of work that would have nobody if these grants ended."""
    ending_ids = {grant.pk for grant in grants}
    holdings = every_holding()
    losses = []
    for grant in holdings:
        if grant.pk not in ending_ids:
            continue
        role = Role(grant.role)
        colleagues = _colleagues(grant, holdings)
        if not colleagues:
            losses.append(f"{grant.title}: nobody is left to {DUTIES[role]}.")
        elif role is Role.SAFETY_MONITOR and len(colleagues) == 1:
            losses.append(f"{grant.title}: only one is left, so there is nobody to {ARBITRATION}.")
    return losses


def sole_grant_ids() -> set[int]:
    """Return the IDs of the grants whose holder is the only one with that role there."""
    holdings = every_holding()
    return {grant.pk for grant in holdings if not _colleagues(grant, holdings)}


def _colleagues(grant: Grant, holdings: list[Grant]) -> list[Grant]:
    """Return the other grants of the same role at the same site."""
    return [
        other
        for other in holdings
        if other.role == grant.role and other.site_id == grant.site_id and other.pk != grant.pk
    ]
