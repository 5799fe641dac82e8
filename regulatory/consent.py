"""What a site's file says about consent: who could take it, and on which version of the form."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any, Self

from django.contrib.postgres.expressions import ArraySubquery
from django.db.models import OuterRef, QuerySet
from django.db.models.functions import JSONObject

from hobit.accounts.models import Grant
from hobit.trial.models import Site
from regulatory.models import Delegation, Document, Task
from regulatory.selectors import RANDOMIZING_ROLES, recorded_consent_forms


@dataclass(frozen=True)
class ConsentDelegation:
    """One person's delegation to take consent."""

    name: str
    valid_from: date
    valid_until: date | None
    ended_at: datetime | None

    @classmethod
    def from_json(cls, row: dict[str, Any]) -> Self:
        valid_until = row["valid_until"]
        ended_at = row["ended_at"]
        return cls(
            name=row["name"],
            valid_from=date.fromisoformat(row["valid_from"]),
            valid_until=date.fromisoformat(valid_until) if valid_until else None,
            ended_at=datetime.fromisoformat(ended_at) if ended_at else None,
        )


@dataclass(frozen=True)
class ConsentFile:
    """One site's staff, consent delegations and approved consent forms.

    In its methods, a `moment` is either an instant or a date by the site's calendar.
    """

    site: Site
    # The names of all who hold or held a bedside role at the site, and of those who hold one now.
    staff: list[str]
    present_staff: list[str]
    delegations: list[ConsentDelegation]
    # In the order in which they replace each other.
    forms: list[Document]

    def has_on_staff(self, name: str) -> bool:
        return any(_is_same_name(name, known) for known in self.staff)

    def was_delegated(self, name: str, moment: date) -> bool:
        """Return whether the person with this name was delegated to take consent at that moment."""
        own = [delegation for delegation in self.delegations if _is_same_name(name, delegation.name)]
        return any(self._was_in_force(delegation, moment) for delegation in own)

    def was_approved(self, version: Decimal, moment: date) -> bool | None:
        """Return whether this version was the approved one at that moment, or None if the file cannot say."""
        day = self.day_of(moment)
        started_forms = [form for form in self.forms if form.valid_from <= day]
        if not started_forms:
            # The file may simply start later. It only shows that its own versions were not approved yet.
            if version in self.versions:
                return False
            return None
        latest = started_forms[-1]
        if latest.known_version is None:
            return None
        has_expired = latest.valid_until is not None and latest.valid_until < day
        return version == latest.known_version and not has_expired

    @property
    def versions(self) -> list[Decimal]:
        """The known version numbers of the site's consent forms, latest first, each once."""
        known = [form.known_version for form in reversed(self.forms) if form.known_version is not None]
        return list(dict.fromkeys(known))

    def day_of(self, moment: date) -> date:
        if isinstance(moment, datetime):
            return self.site.date_of(moment)
        return moment

    def _was_in_force(self, delegation: ConsentDelegation, moment: date) -> bool:
        day = self.day_of(moment)
        last_day = delegation.valid_until or date.max
        if not delegation.valid_from <= day <= last_day:
            return False
        if delegation.ended_at is None:
            return True
        if isinstance(moment, datetime):
            return moment < delegation.ended_at
        # Without a time of day, the day on which it ended gets the benefit of the doubt.
        return day <= self.site.date_of(delegation.ended_at)


def consent_files_of(sites: QuerySet[Site]) -> list[ConsentFile]:
    """Return each site's consent file. It takes two queries, because every view of a consent form runs it."""
    grants = Grant.objects.filter(site=OuterRef("pk"), role__in=RANDOMIZING_ROLES)
    present = grants.filter(revoked_at=None, user__is_active=True)
    delegations = Delegation.objects.filter(site=OuterRef("pk"), task=Task.CONSENT, withdrawn_at=None)
    as_json = JSONObject(
        name="user__name", valid_from="valid_from", valid_until="valid_until", ended_at="ended_at"
    )
    annotated = sites.annotate(
        staff=ArraySubquery(grants.values("user__name")),
        present_staff=ArraySubquery(present.values("user__name")),
        delegated=ArraySubquery(delegations.values(json=as_json)),
    )
    forms = list(recorded_consent_forms().filter(site__in=sites))
    files = []
    for site in annotated:
        file = ConsentFile(
            site=site,
            staff=site.staff,
            present_staff=sorted(set(site.present_staff)),
            delegations=[ConsentDelegation.from_json(row) for row in site.delegated],
            forms=[form for form in forms if form.site_id == site.pk],
        )
        files.append(file)
    return files


def _is_same_name(typed: str, known: str) -> bool:
    """Compare two names, ignoring case and spacing."""
    return typed.casefold().split() == known.casefold().split()
