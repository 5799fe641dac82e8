"""The tables of case report forms: records, DCRs, signatures, locks and each subject's status."""

from crfs.models.controls import Attestation, Lock
from crfs.models.dcrs import Dcr, DcrMessage
from crfs.models.records import FormVersion, Record
from crfs.models.status import ExpectedForm, MissedVisit, StoredStatus

__all__ = [
    "Attestation", "Dcr", "DcrMessage", "ExpectedForm", "FormVersion", "Lock", "MissedVisit", "Record",
    "StoredStatus",
]  # fmt: skip
