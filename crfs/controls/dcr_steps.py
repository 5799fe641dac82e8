"""The life of a DCR, as one table."""

from dataclasses import dataclass
from enum import Enum, auto

from crfs.casebooks.catalog import Catalog
from crfs.definitions.permissions import may_enter
from crfs.models import Dcr
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission

Status = Dcr.Status


class Who(Enum):
    DATA_MANAGER = auto()
    # A data manager, or the monitor who raised it.
    ASKER = auto()
    # The site, the assessor or the reader: whoever enters the form.
    OWNER = auto()


@dataclass(frozen=True)
class Step:
    label: str
    who: Who
    after: tuple[Status, ...]
    leads_to: Status
    needs_text: bool


STEPS = {
    "issue": Step("Issue", Who.DATA_MANAGER, (Status.PROPOSED,), Status.OPEN, False),
    "dismiss": Step("Dismiss", Who.DATA_MANAGER, (Status.PROPOSED,), Status.DISMISSED, True),
    "answer": Step("Answer", Who.OWNER, Dcr.ISSUED, Status.ANSWERED, True),
    "close": Step("Close", Who.ASKER, Dcr.ISSUED, Status.CLOSED, False),
    "reopen": Step("Reopen", Who.ASKER, (Status.ANSWERED, Status.CLOSED), Status.REOPENED, True),
    "cancel": Step("Cancel", Who.ASKER, Dcr.ISSUED, Status.CANCELLED, True),
}


def may_take(user: User, step: Step, dcr: Dcr, catalog: Catalog) -> bool:
    site = dcr.subject.site
    if step.who is Who.OWNER:
        return dcr.issued_at is not None and may_enter(user, catalog.current(dcr.form), site)
    is_own = (
        step.who is Who.ASKER and dcr.raised_by_id == user.pk and can(user, Permission.RAISE_DCRS, site=site)
    )
    return is_own or can(user, Permission.MANAGE_DCRS, site=site)


def steps_for(user: User, dcr: Dcr, catalog: Catalog) -> dict[str, Step]:
    return {
        name: step
        for name, step in STEPS.items()
        if dcr.status in step.after and may_take(user, step, dcr, catalog)
    }
