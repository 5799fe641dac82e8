"""Consent taken by someone not delegated or not trained to take it, or on a version that was not approved."""

from collections.abc import Iterator

from crfs.casebooks.casebook import Casebook
from monitoring.rules.consent import NOT_APPROVED, NOT_DELEGATED, NOT_TRAINED, faults_of
from monitoring.rules.deviations.detected import DetectedDeviation
from monitoring.rules.schema import Consent

LABELS = {
    NOT_DELEGATED: "Consent taken by someone not delegated",
    NOT_TRAINED: "Consent taken by someone not trained",
    NOT_APPROVED: "Consent taken on a version not approved",
}


def consent_deviations(casebook: Casebook, consents: list[Consent]) -> Iterator[DetectedDeviation]:
    for consent in consents:
        for sheet in casebook.sheets_with(consent.version_field):
            record = sheet.record
            if record is None:
                continue
            for fault in faults_of(sheet, consent):
                yield DetectedDeviation(
                    key=f"{fault.kind}/{record.visit}/{fault.field}/{record.instance}",
                    kind=fault.kind,
                    label=LABELS[fault.kind],
                    description=fault.message,
                    occurred_on=fault.day,
                    reveals_arm=sheet.form.reveals_arm,
                    is_reported=False,
                    visit=record.visit,
                    form=record.form,
                    instance=record.instance,
                )
