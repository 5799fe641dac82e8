"""Finds the form that an address names, and gives the context that all its pages share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from django.http import Http404
from django.urls import reverse

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.controls import exemptions
from crfs.definitions.permissions import TO_SIGN, may_enter, may_view
from crfs.definitions.schema import Form
from crfs.models import Record
from crfs.scheduling.expected import window_to_enter
from crfs.scheduling.slots import status_of
from crfs.selectors.cleaning import CleaningState, Thread
from crfs.status.reconsent import order_annotations, stored_status_of
from hobit.accounts.access import SignedInRequest
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.selectors import subject_or_404
from hobit.trial.study.schema import Visit

_prefetched_forms: dict[str, tuple[str, ...]] = {}


def prefetch_forms_with(form: str, *others: str) -> None:
    """Fetch these other forms whenever `form` is opened, to save a query for a rule or a panel."""
    _prefetched_forms[form] = (*_prefetched_forms.get(form, ()), *others)


@dataclass(frozen=True)
class FormLocation:
    """One form at one visit of one subject, which the user may see."""

    user: User
    casebook: Casebook
    visit: Visit
    form: Form
    cleaning: CleaningState

    @classmethod
    def find(cls, request: SignedInRequest, study_id: str, visit: str, form: str) -> "FormLocation":
        """Look up the parts of an address. A form that the user may not see is a 404."""
        user = request.user
        subject = subject_or_404(user, study_id, related=["stored_status"], annotations=order_annotations())
        # Read now: a save that is refused and rolled back would leave its own status on the subject.
        stored_status = stored_status_of(subject)
        casebook = Casebook(subject, find_status=lambda _: stored_status)
        planned = casebook.study.visit(visit)
        if planned is None or form not in planned.forms:
            raise Http404
        definition = casebook.catalog.current(form)
        if not may_view(user, definition, casebook.subject.site):
            raise Http404
        casebook.expect(form, *_prefetched_forms.get(form, ()))
        cleaning = CleaningState(user, casebook, visit=visit, form=form)
        return cls(user, casebook, planned, definition, cleaning)

    @property
    def is_entered_by_user(self) -> bool:
        """Whether the user's role enters this form, whether or not it is locked."""
        return may_enter(self.user, self.form, self.casebook.subject.site)

    def is_editable(self, record: Record | None) -> bool:
        """Whether the form opens for entry. One that takes serious events opens under a lock too."""
        return self.is_entered_by_user and not self.cleaning.locks.against_entry(self.form.name, record)

    @property
    def takes_dates_after_withdrawal(self) -> bool:
        blank = Sheet(self.casebook, self.visit.name, self.form, {})
        return any(exemptions.outlives_withdrawal(blank, cell) for cell in blank.cells())

    @property
    def records(self) -> list[Record]:
        return self.casebook.records(self.visit.name, self.form.name, with_removed=True)

    @cached_property
    def address(self) -> str:
        return reverse("form", args=[self.casebook.subject.study_id, self.visit.name, self.form.name])

    def address_of(self, record: Record) -> str:
        return f"{self.address}{record.instance}/"

    def record(self, instance: int) -> Record:
        """Return the record with this instance number, or raise a 404."""
        for record in self.records:
            if record.instance == instance:
                return record
        raise Http404

    def instance_of(self, record: Record | None) -> int:
        """Return the instance number that a DCR would have. 0 stands for a repeating form as a whole."""
        if record:
            return record.instance
        return 0 if self.form.repeats else 1

    def threads(self, record: Record | None) -> list[Thread]:
        instance = self.instance_of(record)
        return [thread for thread in self.cleaning.threads if thread.dcr.instance == instance]

    def context(self, record: Record | None = None) -> dict[str, Any]:
        """Return what a page's heading shows about the form, and which actions it offers."""
        casebook = self.casebook
        site = casebook.subject.site
        lock = self.cleaning.locks.over(record)
        is_editable = self.is_editable(record)
        is_submitted = record is not None and record.is_submitted and not record.removed_at
        is_screening_form = self.form.name == casebook.study.screening.form
        is_record_lock = lock is not None and lock.record_id is not None

        def may_unless_locked(permission: Permission | None) -> bool:
            return lock is None and permission is not None and can(self.user, permission, site=site)

        raise_address = ""
        if may_unless_locked(Permission.RAISE_DCRS):
            raise_address = f"{self.address}raise/?instance={self.instance_of(record)}"
        context: dict[str, Any] = {
            "subject": casebook.subject,
            "casebook": casebook,
            "site": site,
            "visit": self.visit,
            "window": window_to_enter(casebook, self.visit),
            "form": self.form,
            "record": record,
            "withdrew_on": casebook.withdrew_on,
            "status": None,
            "lock": lock,
            "marks": None,
            "is_editable": is_editable,
            "is_blocked_by_lock": self.is_entered_by_user and not is_editable,
            "takes_later_dates": casebook.withdrew_on is not None and self.takes_dates_after_withdrawal,
            "is_exempt": exemptions.covers(self.form.name),
            "is_removable": self.is_entered_by_user and not lock and not is_screening_form,
            "may_sign": is_submitted and may_unless_locked(TO_SIGN.get(self.form.owner)),
            "may_lock": is_submitted and may_unless_locked(Permission.LOCK),
            "may_unlock": is_record_lock and can(self.user, Permission.LOCK, site=site),
            "raise_address": raise_address,
            "form_address": self.address,
            "record_address": None,
        }
        if record:
            # A record keeps the version of the form that it was started under.
            context["form"] = casebook.catalog.versions[record.version_id]
            context["status"] = status_of([record])
            context["marks"] = self.cleaning.marks_alone(record)
            context["record_address"] = self.address_of(record)
        return context
