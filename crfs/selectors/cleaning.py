"""How far a subject's data cleaning has come: DCRs, verification, signatures and locks."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from crfs.casebooks.casebook import Casebook
from crfs.controls.locks import Locks
from crfs.models import Attestation, Dcr, DcrMessage, Lock, Record
from crfs.selectors.dcrs import dcrs_for
from hobit.accounts.models import User


@dataclass(frozen=True)
class Thread:
    """A DCR with its messages, oldest first."""

    dcr: Dcr
    messages: list[DcrMessage]


@dataclass(frozen=True)
class SignOffs:
    """The lock, signatures and source verification that one record is marked with."""

    lock: Lock | None
    # Each signing, and whether it still holds.
    signatures: list[tuple[Attestation, bool]]
    # Only those that still hold.
    verifications: list[Attestation]
    # True even if a later change has voided every verification.
    was_verified: bool
    record: Record

    @property
    def data_points(self) -> int:
        return len(self.record.data_keys)

    @property
    def signature(self) -> Attestation | None:
        """The latest signature that still holds."""
        for signature, holds in reversed(self.signatures):
            if holds:
                return signature
        return None

    @property
    def verified_keys(self) -> set[str]:
        keys: set[str] = set()
        for verification in self.verifications:
            keys.update(verification.keys)
        return keys


class CleaningState:
    """One subject's locks, DCRs and sign-offs, each fetched on first use in one query.

    Pass `visit=` and `form=` to fetch only those of one form.
    """

    def __init__(self, user: User, casebook: Casebook, **filters: str) -> None:
        self.user = user
        self.casebook = casebook
        self._filters = filters
        self._fetched_alone: dict[Record, SignOffs] = {}

    @cached_property
    def locks(self) -> Locks:
        return Locks(self.casebook.subject)

    @cached_property
    def threads(self) -> list[Thread]:
        # Most forms have none, and this costs a fraction of the query for the ones that the user may see.
        if not Dcr.objects.filter(subject_id=self.casebook.subject.pk, **self._filters).exists():
            return []
        dcrs = dcrs_for(self.user, self.casebook.catalog).filter(
            subject=self.casebook.subject, **self._filters
        )
        by_dcr: dict[Dcr, list[DcrMessage]] = defaultdict(list)
        for message in DcrMessage.objects.filter(dcr__in=dcrs.values("pk")).select_related("dcr", "by"):
            message.dcr.subject = self.casebook.subject
            by_dcr[message.dcr].append(message)
        return [Thread(dcr, messages) for dcr, messages in by_dcr.items()]

    @cached_property
    def _attestations(self) -> dict[int, list[Attestation]]:
        by_record = defaultdict(list)
        records = Record.objects.filter(subject=self.casebook.subject, **self._filters)
        for attestation in Attestation.objects.filter(record__in=records).order_by("pk"):
            by_record[attestation.record_id].append(attestation)
        return by_record

    def marks(self, record: Record) -> SignOffs:
        """Return the record's sign-offs. One query serves all the subject's records."""
        return self._sign_offs(record, self._attestations.get(record.pk, []))

    def marks_alone(self, record: Record) -> SignOffs:
        """Return the same as `marks` without reading other records', for a page about one record."""
        if record not in self._fetched_alone:
            # Only a submitted record can be signed or verified, and none goes back to being a draft.
            attestations = list(record.attestations.order_by("pk")) if record.is_submitted else []
            self._fetched_alone[record] = self._sign_offs(record, attestations)
        return self._fetched_alone[record]

    def _sign_offs(self, record: Record, attestations: list[Attestation]) -> SignOffs:
        signatures = []
        verifications = []
        was_verified = False
        for attestation in attestations:
            holds = attestation.holds_for(record)
            if attestation.kind == Attestation.Kind.SIGNED:
                signatures.append((attestation, holds))
            else:
                was_verified = True
                if holds:
                    verifications.append(attestation)
        return SignOffs(
            lock=self.locks.over(record),
            signatures=signatures,
            verifications=verifications,
            was_verified=was_verified,
            record=record,
        )
