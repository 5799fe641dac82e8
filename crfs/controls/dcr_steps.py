"""The workflow of a data clarification request (DCR): its steps, and who may take each."""

from dataclasses import dataclass
from enum import Enum, auto

from crfs.casebooks.catalog import Catalog
from crfs.definitions.permissions import may_enter
from crfs.models import Dcr
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission

Status = Dcr.Status


class DcrParty(Enum):
    """The party that may take a step."""

    DATA_MANAGER = auto()
    # A data manager, or the monitor who raised it.
    ASKER = auto()
    # The site, the assessor or the reader: whoever enters the form.
    OWNER = auto()


@dataclass(frozen=True)
class DcrStep:
    """An action that moves a DCR from one status to another."""

    label: str
    who: DcrParty
    # The statuses from which the step can be taken.
    after: tuple[Status, ...]
    leads_to: Status
    # Whether the user must write a message.
    needs_text: bool


STEPS = {
    "issue": DcrStep("Issue", DcrParty.DATA_MANAGER, (Status.PROPOSED,), Status.OPEN, needs_text=False),
    "dismiss": DcrStep(
        "Dismiss", DcrParty.DATA_MANAGER, (Status.PROPOSED,), Status.DISMISSED, needs_text=True
    ),
    "answer": DcrStep("Answer", DcrParty.OWNER, Dcr.ISSUED, Status.ANSWERED, needs_text=True),
    "close": DcrStep("Close", DcrParty.ASKER, Dcr.ISSUED, Status.CLOSED, needs_text=False),
    "reopen": DcrStep(
        "Reopen", DcrParty.ASKER, (Status.ANSWERED, Status.CLOSED), Status.REOPENED, needs_text=True
    ),
    "cancel": DcrStep("Cancel", DcrParty.ASKER, Dcr.ISSUED, Status.CANCELLED, needs_text=True),
}


def may_take(user: User, step: DcrStep, dcr: Dcr, catalog: Catalog) -> bool:
    """Return whether the user is a party that may take this step, whatever the DCR's status."""
    site = dcr.subject.site
    if step.who is DcrParty.OWNER:
        return dcr.issued_at is not None and may_enter(user, catalog.current(dcr.form), site)
    is_raiser = dcr.raised_by_id == user.pk
    if step.who is DcrParty.ASKER and is_raiser and can(user, Permission.RAISE_DCRS, site=site):
        return True
    return can(user, Permission.MANAGE_DCRS, site=site)


def steps_for(user: User, dcr: Dcr, catalog: Catalog) -> dict[str, DcrStep]:
    """Return the steps that the user can take on this DCR now, by name."""
    return {
        name: step
        for name, step in STEPS.items()
        if dcr.status in step.after and may_take(user, step, dcr, catalog)
    }
