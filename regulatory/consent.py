"""What a site's file says about consent: who could take it, and on which version of the form."""

from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal

from django.db.models import QuerySet

from hobit.trial.models import Site
from regulatory.enforcement import Enforcement
from regulatory.models import Document, Rule, Task
from regulatory.selectors import recorded_consent_forms
from regulatory.staff import StaffMember, instant_of, staff_at, tasks_of


@dataclass(frozen=True)
class ConsentFile:
    """One site's bedside staff and approved consent forms.

    In its methods, a `moment` is either an instant or a date by the site's calendar.
    """

    site: Site
    # The names of all who hold or held a bedside role at the site, and of those who hold one now.
    staff: list[str]
    present_staff: list[str]
    members: list[StaffMember]
    # In the order in which they replace each other.
    forms: list[Document]
    enforcement: Enforcement = field(default_factory=Enforcement)

    def has_on_staff(self, name: str) -> bool:
        return any(_is_same_name(name, known) for known in self.staff)

    def was_delegated(self, name: str, moment: date) -> bool:
        """Return whether the person with this name was delegated to take consent at that moment."""
        return bool(self._delegated(name, moment))

    def courses_lacking(self, name: str, moment: date) -> list[str]:
        """Return the labels of the courses that this delegated person lacked for taking consent."""
        at = instant_of(moment, self.site)
        if not self.enforcement.covers(Rule.DELEGATION, at):
            return []
        lacking_by_namesake = [member.lacking(Task.CONSENT, at) for member in self._delegated(name, moment)]
        fewest = min(lacking_by_namesake, key=len, default=[])
        return [validity.label for validity in fewest]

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

    def _delegated(self, name: str, moment: date) -> list[StaffMember]:
        at = instant_of(moment, self.site)
        named = [member for member in self.members if _is_same_name(name, member.name)]
        return [member for member in named if member.delegation(Task.CONSENT, at).is_valid]


def consent_files_of(sites: QuerySet[Site]) -> list[ConsentFile]:
    """Return each site's consent file. It takes two queries, because every view of a consent form runs it."""
    forms = list(recorded_consent_forms().filter(site__in=sites))
    files = []
    for staff in staff_at(sites).values():
        bedside = [member for member in staff.members.values() if Task.CONSENT in tasks_of(member.all_roles)]
        file = ConsentFile(
            site=staff.site,
            staff=[member.name for member in bedside],
            present_staff=sorted({member.name for member in bedside if member.present_roles}),
            members=bedside,
            forms=[form for form in forms if form.site_id == staff.site.pk],
            enforcement=staff.enforcement,
        )
        files.append(file)
    return files


def _is_same_name(typed: str, known: str) -> bool:
    """Compare two names, ignoring case and spacing."""
    return typed.casefold().split() == known.casefold().split()
