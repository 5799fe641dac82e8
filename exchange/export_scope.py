"""Decides what someone may take out in bulk. Exports and both APIs ask here."""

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
    """The subjects, sites and forms that one actor may export.

    These are the same as on the pages, except that until the final lock only the unblinded statistician gets
    anything that reveals an arm. The worker and the server's shell get everything.
    """

    def __init__(self, by: Actor) -> None:
        self.by = by
        self.catalog = installed_forms()
        self._user = by if isinstance(by, User) else None

    @cached_property
    def has_arms(self) -> bool:
        """Whether the actor may export the arms of at least one site."""
        user = self._user
        if user is None or can(user, Permission.VIEW_ALLOCATION):
            return True
        return can_somewhere(user, Permission.VIEW_ARM) and is_finally_locked()

    @property
    def has_every_arm(self) -> bool:
        """Whether the actor may export the arms of all sites."""
        return self.has_arms and (self._user is None or can(self._user, Permission.VIEW_ARM))

    def patients(self) -> QuerySet[Subject]:
        patients = Subject.objects.select_related("site").order_by("study_id")
        if self._user is None:
            return patients
        enrolled = within_scope(self._user, Permission.VIEW_SUBJECTS) & Q(enrolled_at__isnull=False)
        screened = within_scope(self._user, Permission.VIEW_SCREENING)
        return patients.filter(enrolled | screened)

    def sites(self) -> QuerySet[Site]:
        if self._user is None:
            return Site.objects.all()
        return Site.objects.filter(within_scope(self._user, Permission.VIEW_SUBJECTS, "pk"))

    @cached_property
    def forms(self) -> list[Form]:
        """The current versions of the forms that may be exported, in the order of the visits."""
        forms = {}
        for visit in self.catalog.study.visits:
            for name in visit.forms:
                forms[name] = self.catalog.current(name)
        return [form for form in forms.values() if self._may_export(form)]

    def _may_export(self, form: Form) -> bool:
        if not self.has_arms and form.reveals_arm:
            return False
        return self._user is None or can_somewhere(self._user, TO_VIEW[form.owner])

    def covers(self, form: str, site: Site) -> bool:
        """Returns whether one of `forms` may be exported for this site, since roles can differ by site."""
        return self._user is None or may_view(self._user, self.catalog.current(form), site)

    def knows_arms_at(self, site: Site) -> bool:
        return self.has_arms and (self._user is None or can(self._user, Permission.VIEW_ARM, site=site))

    def note(self, text: str, form: Form, site: Site) -> str:
        """Returns a comment or a reason for change, or a placeholder if the actor may not read it."""
        is_readable = self._user is None or may_read_notes(self._user, form, site)
        return note(text, is_readable=is_readable)
