"""Where a subject's records stand: their DCRs, verification, signatures and locks."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from django.db.models import Exists, OuterRef, Q, QuerySet

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import Catalog
from crfs.controls.locks import Locks
from crfs.definitions.permissions import TO_SIGN, TO_VIEW
from crfs.models import Attestation, Dcr, DcrMessage, Lock, Record
from crfs.selectors.dcrs import dcrs_for
from hobit.accounts.models import User
from hobit.accounts.permissions import within_scope
from hobit.accounts.roles import Permission
from hobit.trial.study import current_study


@dataclass(frozen=True)
class Thread:
    dcr: Dcr
    messages: list[DcrMessage]


@dataclass(frozen=True)
class Marks:
    """Of one record."""

    lock: Lock | None
    # Each signing, and whether it still holds.
    signatures: list[tuple[Attestation, bool]]
    verifications: list[Attestation]
    was_verified: bool
    record: Record

    @property
    def data_points(self) -> int:
        return len(self.record.data_keys)

    @property
    def signature(self) -> Attestation | None:
        return next((each for each, holds in reversed(self.signatures) if holds), None)

    @property
    def verified_keys(self) -> set[str]:
        return {key for each in self.verifications for key in each.keys}


class Standing:
    """Each kind is fetched on first use, in one query. `place` narrows that to one visit and form."""

    def __init__(self, user: User, casebook: Casebook, **place: str) -> None:
        self.user, self.casebook, self._place = user, casebook, place
        self._alone: dict[Record, Marks] = {}

    @cached_property
    def locks(self) -> Locks:
        return Locks(self.casebook.subject)

    @cached_property
    def threads(self) -> list[Thread]:
        dcrs = dcrs_for(self.user, self.casebook.catalog).filter(subject=self.casebook.subject, **self._place)
        found: dict[Dcr, list[DcrMessage]] = defaultdict(list)
        for message in DcrMessage.objects.filter(dcr__in=dcrs.values("pk")).select_related("dcr", "by"):
            message.dcr.subject = self.casebook.subject
            found[message.dcr].append(message)
        return [Thread(dcr, messages) for dcr, messages in found.items()]

    @cached_property
    def _attestations(self) -> dict[int, list[Attestation]]:
        found = defaultdict(list)
        records = Record.objects.filter(subject=self.casebook.subject, **self._place)
        for attestation in Attestation.objects.filter(record__in=records).order_by("pk"):
            found[attestation.record_id].append(attestation)
        return found

    def marks(self, record: Record) -> Marks:
        return self._marks(record, self._attestations.get(record.pk, []))

    def marks_alone(self, record: Record) -> Marks:
        """For a page about one record: it reads no other record's."""
        if record not in self._alone:
            attestations = Attestation.objects.filter(record=record).order_by("pk")
            self._alone[record] = self._marks(record, list(attestations))
        return self._alone[record]

    def _marks(self, record: Record, attestations: list[Attestation]) -> Marks:
        made = [(each, each.holds_for(record)) for each in attestations]
        verified = [(each, holds) for each, holds in made if each.kind == Attestation.Kind.VERIFIED]
        return Marks(
            lock=self.locks.over(record),
            signatures=[(each, holds) for each, holds in made if each.kind == Attestation.Kind.SIGNED],
            verifications=[each for each, holds in verified if holds],
            was_verified=bool(verified),
            record=record,
        )


def records_for(user: User, catalog: Catalog, *, revealing: bool = True) -> QuerySet[Record]:
    """Removed ones too. With `revealing` off, none that could show an arm."""
    reach = Q(pk=None)
    for owner, permission in TO_VIEW.items():
        for reveals in (False, True) if revealing else (False,):
            forms = catalog.names_of(owner=owner, reveals_arm=reveals)
            scope = within_scope(user, permission, "subject__site") & Q(form__in=forms)
            reach |= scope & within_scope(user, Permission.VIEW_ARM, "subject__site") if reveals else scope
    # A patient who was only screened is no business of those who see subjects alone.
    seen = Q(subject__enrolled_at__isnull=False) | within_scope(
        user, Permission.VIEW_SCREENING, "subject__site"
    )
    return Record.objects.filter(reach, seen)


def submitted_records() -> QuerySet[Record]:
    return Record.objects.filter(
        submitted_at__isnull=False, removed_at=None, subject__enrolled_at__isnull=False
    )


def endings() -> QuerySet[Record]:
    """The submitted forms of the visits that close a subject's time in the trial."""
    visits = [visit.name for visit in current_study().visits if visit.closing]
    return submitted_records().filter(visit__in=visits)


def unsigned(records: QuerySet[Record], catalog: Catalog) -> QuerySet[Record]:
    signed = Attestation.objects.filter(
        kind=Attestation.Kind.SIGNED,
        record=OuterRef("pk"),
        revision=OuterRef("revision"),
        calculated_revision=OuterRef("calculated_revision"),
    )
    forms = [name for owner in TO_SIGN for name in catalog.names_of(owner=owner)]
    return records.filter(~Exists(signed), form__in=forms)


def signable_by(user: User, catalog: Catalog) -> QuerySet[Record]:
    reach = Q(pk=None)
    for owner, permission in TO_SIGN.items():
        reach |= within_scope(user, permission, "subject__site") & Q(form__in=catalog.names_of(owner=owner))
    return submitted_records().filter(reach)
