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
from crfs.selectors.standing import Standing, Thread
from hobit.accounts.access import SignedInRequest
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.selectors import subject_or_404
from hobit.trial.study.schema import Visit

_companions: dict[str, tuple[str, ...]] = {}


def fetch_with(form: str, *others: str) -> None:
    """The extension point for a rule or a panel that reads other forms. It only saves a query."""
    _companions[form] = (*_companions.get(form, ()), *others)


@dataclass(frozen=True)
class Place:
    """One form at one visit of one subject, which the user may see."""

    user: User
    casebook: Casebook
    visit: Visit
    form: Form
    standing: Standing

    @classmethod
    def find(cls, request: SignedInRequest, study_id: str, visit: str, form: str) -> "Place":
        user = request.user
        casebook = Casebook(subject_or_404(user, study_id))
        planned = casebook.study.visit(visit)
        if planned is None or form not in planned.forms:
            raise Http404
        definition = casebook.catalog.current(form)
        if not may_view(user, definition, casebook.subject.site):
            raise Http404
        return cls(
            user,
            casebook.expect(form, *_companions.get(form, ())),
            planned,
            definition,
            Standing(user, casebook, visit=visit, form=form),
        )

    @property
    def is_own(self) -> bool:
        """Whether this user is one who enters the form, locks apart."""
        return may_enter(self.user, self.form, self.casebook.subject.site)

    def is_editable(self, record: Record | None) -> bool:
        """Under a lock too, if the form has answers that get past it."""
        return self.is_own and not self.standing.locks.against_entry(self.form.name, record)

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
        for record in self.records:
            if record.instance == instance:
                return record
        raise Http404

    def instance_of(self, record: Record | None) -> int:
        """As a DCR counts it: 0 is a form that repeats, as a whole."""
        return record.instance if record else 0 if self.form.repeats else 1

    def threads(self, record: Record | None) -> list[Thread]:
        return [each for each in self.standing.threads if each.dcr.instance == self.instance_of(record)]

    def context(self, record: Record | None = None) -> dict[str, Any]:
        site, lock = self.casebook.subject.site, self.standing.locks.over(record)
        is_settled = record is not None and record.is_submitted and not record.removed_at

        def may(permission: Permission | None) -> bool:
            return lock is None and permission is not None and can(self.user, permission, site=site)

        raising = f"{self.address}raise/?instance={self.instance_of(record)}"
        return {
            "subject": self.casebook.subject,
            "casebook": self.casebook,
            "site": site,
            "visit": self.visit,
            "window": window_to_enter(self.casebook, self.visit),
            "form": self.casebook.catalog.versions[record.version_id] if record else self.form,
            "record": record,
            "withdrew_on": self.casebook.withdrew_on,
            "status": record and status_of([record]),
            "lock": lock,
            "marks": record and self.standing.marks_alone(record),
            "is_editable": self.is_editable(record),
            "is_shut_out": self.is_own and not self.is_editable(record),
            "takes_later_dates": self.casebook.withdrew_on and self.takes_dates_after_withdrawal,
            "is_exempt": exemptions.covers(self.form.name),
            "is_removable": self.is_own and not lock and self.form.name != self.casebook.study.screening.form,
            "may_sign": is_settled and may(TO_SIGN.get(self.form.owner)),
            "may_lock": is_settled and may(Permission.LOCK),
            "may_unlock": lock is not None and lock.record_id and can(self.user, Permission.LOCK, site=site),
            "raise_address": raising if may(Permission.RAISE_DCRS) else "",
            "form_address": self.address,
            "record_address": record and self.address_of(record),
        }
