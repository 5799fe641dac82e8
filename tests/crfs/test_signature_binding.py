from uuid import uuid4

import pytest
from django.db import IntegrityError, transaction

from crfs.actions.attestations import sign
from crfs.models import Attestation
from hobit.accounts.models import User
from tests.helpers import PASSWORD, enroll, save


@pytest.fixture
def signature(subject, coordinator, user):
    record = save(subject, "day1", "labs", {"labs_done": "0"}, coordinator)
    credentials = {"username": "investigator", "password": PASSWORD, "by": user("investigator")}
    sign(records=[record], as_casebook=False, signing=uuid4(), **credentials)
    return Attestation.objects.get()


def test_a_signature_cannot_be_moved_altered_or_removed(signature, subject, coordinator):
    other = subject.records.get(form="eligibility")
    for change in (
        {"record": other},
        {"by": coordinator},
        {"name": "Other"},
        {"meaning": "Other"},
        {"at": other.saved_at},
    ):
        with pytest.raises(IntegrityError, match="frozen"), transaction.atomic():
            Attestation.objects.update(**change)
    with pytest.raises(IntegrityError, match="Nothing is ever deleted"), transaction.atomic():
        Attestation.objects.all().delete()


def test_a_signature_does_not_hold_for_another_record_with_the_same_values(signature, subject, coordinator):
    twins = [
        save(owner, visit, "labs", {"labs_done": "0"}, coordinator)
        for owner, visit in ((subject, "day2"), (enroll(coordinator).subject, "day1"))
    ]
    assert all(
        (twin.values, twin.revision) == (signature.record.values, signature.revision) for twin in twins
    )
    assert [signature.holds_for(record) for record in (signature.record, *twins)] == [True, False, False]


def test_a_signature_keeps_the_name_that_its_signer_had(signature, subject, browse):
    User.objects.filter(username="investigator").update(name="Renamed")
    page = browse("monitor").get(f"/subjects/{subject}/forms/day1/labs/1/").text
    assert "investigator, " in page and "Renamed" not in page
