"""What every change to a site's file shares: its locks, the checks on its dates, and storing it once."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, TypeVar

from hobit import clock
from hobit.accounts.models import User
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from hobit.trial.models import Site, Trial
from hobit.trial.times import show_date
from regulatory.definition import Requirement
from regulatory.models import (
    Delegation,
    Document,
    Training,
)

# A date further from today than this is a slip in the year.
MAX_DISTANCE_FROM_TODAY = timedelta(days=50 * 365)


FilingT = TypeVar("FilingT", Delegation, Training, Document)


def lock_documents(site: Site) -> None:
    """Wait for other changes to this site's documents.

    Take this before the allocation's lock. A change to a consent form never takes that one, because holding
    it while a listener locks subjects could deadlock.
    """
    transaction_lock(f"documents of site {site.pk}")


def lock_randomization() -> None:
    """Take the lock that randomization takes, so that no assignment slips in after a suspension."""
    Trial.objects.select_for_update(no_key=True).get()


def find_requirement(name: str, requirements: Sequence[Requirement], kind: str) -> Requirement:
    for requirement in requirements:
        if requirement.name == name:
            return requirement
    raise Refused(f"The study has no {kind} named '{name:.100}'.")


def check_dates(label: str, site: Site, first_day: date, last_day: date | None) -> None:
    today = site.date_of(clock.now())
    for day in (first_day, last_day):
        if day is not None and abs(day - today) > MAX_DISTANCE_FROM_TODAY:
            raise Refused(f"{label}: check the year of {show_date(day)}.")
    if last_day is not None and last_day < first_day:
        raise Refused(
            f"{label}: it cannot end on {show_date(last_day)}, before it starts on {show_date(first_day)}."
        )


def checked_last_day(
    requirement: Requirement, site: Site, first_day: date, given: date | None
) -> date | None:
    """Check the dates, and return the given last day, or else the latest that the study allows."""
    check_dates(requirement.label, site, first_day, given)
    latest = requirement.last_day(first_day)
    if given and latest and given > latest:
        raise Refused(
            f"{requirement.label}: in this study it lasts {requirement.valid_months} months, "
            f"so until {show_date(latest)} at the latest."
        )
    return given or latest


def record_once(
    model: type[FilingT], site: Site, first_day: date, last_day: date | None, by: User, **fields: Any
) -> FilingT:
    """Create the filing, unless the same one is recorded already. The caller holds the lock."""
    filing, _ = model.objects.get_or_create(
        site=site,
        valid_from=first_day,
        valid_until=last_day,
        withdrawn_at=None,
        defaults={"recorded_at": clock.now(), "recorded_by": by},
        **fields,
    )
    return filing
