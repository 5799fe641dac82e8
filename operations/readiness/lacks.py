"""One thing that the trial or a site lacks, and the facts from which the checks work that out."""

from dataclasses import dataclass
from functools import cached_property

from crfs.casebooks.catalog import installed_forms
from hobit.accounts.models import Grant, User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.accounts.selectors import every_holding, held_grants
from hobit.trial.models import Site
from regulatory.details.selectors import missing_by_site


@dataclass(frozen=True)
class Remedy:
    """What to do about a lack, and who can do it. It is a link for a reader who has the permission."""

    text: str
    who: str
    address: str = ""
    permission: Permission = Permission.VIEW_READINESS


@dataclass(frozen=True)
class Lack:
    """One line of the readiness page. The administrator reads it too, so it must hold no trial data."""

    title: str
    detail: str
    remedy: Remedy


class Facts:
    """Who is reading, and what several checks need. Each is read once, however many sites there are."""

    def __init__(self, reader: User) -> None:
        self.reader = reader

    def may(self, permission: Permission) -> bool:
        return can(self.reader, permission)

    @cached_property
    def holdings(self) -> list[Grant]:
        return every_holding()

    @cached_property
    def invited(self) -> list[Grant]:
        """The grants that do not count yet, because their user has not accepted an invitation."""
        counted_ids = [grant.pk for grant in self.holdings]
        grants = held_grants().filter(user__is_active=True).exclude(pk__in=counted_ids)
        return list(grants.select_related("user"))

    @cached_property
    def has_assessor_forms(self) -> bool:
        catalog = installed_forms()
        return any(catalog.current(name).owner == "assessor" for name in catalog.current_keys)

    @cached_property
    def gaps_in_site_details(self) -> dict[int, list[str]]:
        return missing_by_site(Site.objects.all())
