"""What someone may take out in bulk. Exports and both APIs ask here."""

from functools import cached_property

from django.db.models import Q, QuerySet

from crfs.casebooks.catalog import installed_forms
from crfs.controls.locks import is_finally_locked
from crfs.definitions.permissions import TO_VIEW, may_read_notes, may_view, note
from crfs.definitions.schema import Form
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, can, can_somewhere, within_scope
from hobit.accounts.roles import Permission
from hobit.trial.models import Site, Subject


class Reach:
    """As on the pages, but until the final lock nothing that reveals an arm, except to the statistician."""

    def __init__(self, by: Actor) -> None:
        self.by, self.catalog = by, installed_forms()
        self._user = by if isinstance(by, User) else None

    @cached_property
    def has_arms(self) -> bool:
        user = self._user
        if user is None or can(user, Permission.VIEW_ALLOCATION):
            return True
        return can_somewhere(user, Permission.VIEW_ARM) and is_finally_locked()

    @property
    def has_every_arm(self) -> bool:
        return self.has_arms and (self._user is None or can(self._user, Permission.VIEW_ARM))

    def patients(self) -> QuerySet[Subject]:
        patients = Subject.objects.select_related("site").order_by("study_id")
        if self._user is None:
            return patients
        enrolled = within_scope(self._user, Permission.VIEW_SUBJECTS) & Q(enrolled_at__isnull=False)
        return patients.filter(enrolled | within_scope(self._user, Permission.VIEW_SCREENING))

    def sites(self) -> QuerySet[Site]:
        if self._user is None:
            return Site.objects.all()
        return Site.objects.filter(within_scope(self._user, Permission.VIEW_SUBJECTS, "pk"))

    @cached_property
    def forms(self) -> list[Form]:
        """Current versions, in the order of the visits."""
        planned = [name for visit in self.catalog.study.visits for name in visit.forms]
        return [
            form
            for form in map(self.catalog.current, dict.fromkeys(planned))
            if (self.has_arms or not form.reveals_arm)
            and (self._user is None or can_somewhere(self._user, TO_VIEW[form.owner]))
        ]

    def covers(self, form: str, site: Site) -> bool:
        """For one of `forms`: a person's roles can differ from site to site."""
        return self._user is None or may_view(self._user, self.catalog.current(form), site)

    def knows_arms_at(self, site: Site) -> bool:
        return self.has_arms and (self._user is None or can(self._user, Permission.VIEW_ARM, site=site))

    def note(self, text: str, form: Form, site: Site) -> str:
        return note(text, is_readable=self._user is None or may_read_notes(self._user, form, site))
