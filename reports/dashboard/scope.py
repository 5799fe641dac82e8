"""What one user's dashboard may count, and which details it may show."""

from functools import cached_property

from django.db.models import QuerySet

from crfs.casebooks.catalog import installed_forms
from crfs.definitions.permissions import TO_VIEW
from crfs.selectors.dcrs import dcrs_for
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere, within_scope
from hobit.accounts.roles import Permission
from hobit.trial.models import FIRST_SITE_NUMBER, Site, Subject
from hobit.trial.selectors import patients_for, sites_for
from reports.rows import ProgressRow
from reports.selectors.listings import progress_rows


class DashboardScope:
    """A user's sites, or the one site they chose, and what they may see at each.

    Roles that may be combined have the same blinding.
    """

    def __init__(self, user: User, site: Site | None = None) -> None:
        self.user = user
        self.site = site
        self.now = clock.now()
        self.catalog = installed_forms()
        self.sees_subjects = can_somewhere(user, Permission.VIEW_SUBJECTS)

    @cached_property
    def sites(self) -> list[Site]:
        if self.site:
            return [self.site]
        return list(sites_for(self.user, Permission.VIEW_DASHBOARD))

    @cached_property
    def site_names(self) -> dict[int, str]:
        return {site.number: site.name for site in self.sites}

    @cached_property
    def identified_sites(self) -> set[int]:
        """The numbers of the sites whose subjects the user may see by study ID."""
        return self._sites_with(Permission.VIEW_SUBJECTS)

    @cached_property
    def unblinded_sites(self) -> set[int]:
        """The numbers of the sites where the user may see the arm."""
        return self._sites_with(Permission.VIEW_ARM)

    def _sites_with(self, permission: Permission) -> set[int]:
        # Permissions differ by site, because a person can be on a central committee and on one site's staff.
        return {site.number for site in self.sites if can(self.user, permission, site=site)}

    @property
    def patients(self) -> QuerySet[Subject]:
        """The patients who are now at these sites."""
        return patients_for(self.user, Permission.VIEW_DASHBOARD).filter(site__in=self.sites)

    @cached_property
    def progress(self) -> list[ProgressRow]:
        """The follow-up of these sites' subjects, which two topics read."""
        return progress_rows(self.patients, self.now)

    @property
    def screened(self) -> QuerySet[Subject]:
        """The patients who were screened at these sites, wherever they have moved since."""
        return Subject.objects.alias(number=FIRST_SITE_NUMBER).filter(number__in=self.site_names)

    @cached_property
    def moved_away(self) -> set[str]:
        """The study IDs of subjects who have moved to a site where the user may not see them."""
        moved = Subject.objects.exclude(moved_from_number=None)
        hidden = moved.exclude(within_scope(self.user, Permission.VIEW_SUBJECTS))
        return set(hidden.values_list("study_id", flat=True))

    @cached_property
    def forms(self) -> list[str]:
        """The names of the forms whose DCRs are counted.

        Those who oversee the trial count every form that does not reveal the arm, as the open report does.
        """
        oversees = can_somewhere(self.user, Permission.VIEW_ENROLLMENT)
        knows_arms = len(self.unblinded_sites) == len(self.sites)
        names = []
        for key in self.catalog.current_keys:
            form = self.catalog.current(key)
            if form.reveals_arm and not knows_arms:
                continue
            if oversees or can_somewhere(self.user, TO_VIEW[form.owner]):
                names.append(form.name)
        return names

    @cached_property
    def openable_dcrs(self) -> set[str]:
        """The codes of the DCRs whose pages the user may open."""
        if not can_somewhere(self.user, Permission.VIEW_DCRS):
            return set()
        return set(dcrs_for(self.user, self.catalog).values_list("code", flat=True))
