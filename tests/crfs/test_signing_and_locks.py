from functools import partial
from itertools import chain
from uuid import uuid4

import pytest
from django.db import OperationalError, connection, transaction

from crfs.actions import set_removed
from crfs.actions.attestations import sign, verify_record
from crfs.actions.dcrs import move_dcrs, raise_dcr
from crfs.actions.locks import lock_data, lock_trial, unlock
from crfs.casebooks.casebook import Casebook
from crfs.controls.locks import Locked
from crfs.models import Attestation, Lock, Record
from crfs.selectors.cleaning import CleaningState
from crfs.selectors.signings import FORM_MEANING
from exchange.export_scope import Reach
from exchange.exports.tables import FormTable
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from randomization.actions.assignment import randomize
from tests.helpers import PASSWORD, at_once, behind_the_triggers, enroll, inputs_of, pdf_pages, save, screen

TYPED = {"count": "3", "line": "Text"}


@pytest.fixture
def put(sample, subject, coordinator):
    return lambda typed, **options: save(
        subject, "extra", "sample", typed, coordinator, reason="Why", **options
    )


@pytest.fixture
def record(put):
    return put(TYPED)


@pytest.fixture
def signed(user):
    def signing(record, who="investigator", **changes):
        details = {"username": who, "password": PASSWORD, "signing": uuid4()} | changes
        sign(records=[record], as_casebook=False, by=user(who), **details)

    return signing


@pytest.fixture
def marks(subject, user):
    return lambda: CleaningState(user("monitor"), Casebook(subject)).marks(Record.objects.get(form="sample"))


def address_of(record):
    return f"/subjects/{record.subject}/forms/extra/sample/1/"


@pytest.mark.parametrize(
    "change", ["edit", "edit and undo", "remove and restore", "bulk update and undo", "behind the triggers"]
)
def test_any_change_resets_verification_and_visibly_voids_the_signature(
    change, record, put, signed, marks, user, browse
):
    signed(record)
    verify_record(record=record, keys=["count"], by=user("monitor"))
    put(TYPED)
    assert marks().signature and marks().verified_keys == {"count"}
    if change == "remove and restore":
        for removed in (True, False):
            set_removed(record=record, removed=removed, reason="Why", by=user("coordinator"))
    elif change == "bulk update and undo":
        for values in ({}, record.values):
            Record.objects.filter(pk=record.pk).update(values=values)
    elif change == "behind the triggers":
        behind_the_triggers(f"UPDATE crfs_record SET values = '{{}}' WHERE id = {record.pk}")
    else:
        put(TYPED | {"line": "Other"})
        if change == "edit and undo":
            put(TYPED)
    assert (marks().signature, marks().verified_keys) == (None, set())
    page = browse("monitor").get(address_of(record)).text
    assert "Signature void" in page and "Verification reset" in page


def test_name_time_and_meaning_show_wherever_the_record_does(record, signed, browse, subject):
    signed(record)
    at = Attestation.objects.get().at.astimezone(subject.site.zone)
    shown = f"investigator, {at.day} {at:%b %Y, %H:%M %Z}: “{FORM_MEANING}”"
    for role in ("coordinator", "project_manager"):
        for address in (address_of(record), f"{address_of(record)}history/", f"/subjects/{subject}/"):
            assert shown in browse(role).get(address).text
    assert shown in " ".join(pdf_pages(browse("monitor").get(f"/subjects/{subject}/casebook.pdf").content))
    [row] = FormTable(Reach(WORKER), "sample", None).rows([subject], [Casebook(subject)])
    assert (row["_signed_by"], row["_signature_meaning"], row["_signature_holds"]) == (
        "investigator",
        FORM_MEANING,
        "1",
    )


def test_each_signing_is_its_own_record_but_a_double_click_is_one(record, signed, marks):
    once = uuid4()
    for signing in (once, once, uuid4()):
        signed(record, signing=signing)
    assert [holds for _, holds in marks().signatures] == [True, True]


@pytest.mark.parametrize("credentials", [{"password": "wrong"}, {"username": "coordinator"}])
def test_signing_needs_the_signers_own_credentials_and_a_failure_is_audited(credentials, record, signed):
    with pytest.raises(Refused, match="your own username and password"):
        signed(record, **credentials)
    assert not Attestation.objects.exists()
    assert AuditEntry.objects.get(operation="signing_failed").actor == "investigator"


@pytest.mark.parametrize("who", ["coordinator", "investigator2", "assessor", "monitor", "data_manager"])
def test_only_the_sites_investigator_signs_its_forms_and_only_its_monitor_verifies(who, record, signed, user):
    with pytest.raises(NotAllowed):
        signed(record, who)
    with pytest.raises(NotAllowed):
        verify_record(record=record, keys=["count"], by=user("monitor2" if who == "monitor" else who))


def test_a_draft_or_a_revision_that_was_not_seen_is_neither_signed_nor_verified(put, signed, user):
    draft = put(TYPED, submit=False)
    for cause in ("Only a submitted form", "changed after you opened"):
        for attempt in (
            partial(signed, draft),
            partial(verify_record, record=draft, keys=["count"], by=user("monitor")),
        ):
            with pytest.raises(Refused, match=cause):
                attempt()
        put(TYPED)


def test_a_casebook_is_signed_as_it_was_seen_and_each_signer_signs_their_own_forms(
    record, put, subject, browse, user
):
    unreached = {"gose_date": str(subject.day_zero), "gose_respondent": "unreached"}
    save(subject, "month3", "gose", unreached, user("assessor"), submit=False)
    client = browse("investigator")
    address = f"/subjects/{subject}/sign/"
    credentials = {"username": "investigator", "password": PASSWORD}
    opened = inputs_of(client.get(address))
    put(TYPED | {"count": "4"})
    stopped = client.post(address, opened | credentials)
    assert "the data changed after you opened" in stopped.text and PASSWORD not in stopped.text
    client.post(address, inputs_of(stopped) | credentials)
    assert sorted(Attestation.objects.values_list("record__form", flat=True)) == ["eligibility", "sample"]
    put(TYPED)
    assert "1 form without a valid signature" in client.get("/").text


@pytest.mark.parametrize("change", ["edit", "remove", "add"])
def test_a_casebooks_signature_is_void_once_a_form_is_changed_removed_or_added(
    change, put, subject, browse, coordinator
):
    client = browse("investigator")
    address = f"/subjects/{subject}/"

    def sign_casebook():
        opened = inputs_of(client.get(f"{address}sign/"))
        client.post(f"{address}sign/", opened | {"username": "investigator", "password": PASSWORD})

    def holds():
        return [holds for _, holds in client.get(address).context["signatures"]]

    record = put(TYPED, submit=change != "add")
    sign_casebook()
    assert holds() == [True]
    if change == "remove":
        set_removed(record=record, removed=True, reason="Why", by=coordinator)
    else:
        put(TYPED | {"count": "4"})
    assert holds() == [False]
    sign_casebook()
    assert holds() == [True]


def test_site_staff_learn_of_the_trials_lock_before_they_type(user, browse):
    client = browse("coordinator")
    addresses = ["/", "/screening/sites/1/new/", "/screening/sites/1/envelopes/record/"]

    def warned():
        return ["The trial is locked" in client.get(address).text for address in addresses]

    assert warned() == [False] * 3
    lock_trial(reason="Review", by=user("data_manager"))
    assert warned() == [True] * 3


@pytest.mark.parametrize("scope", ["form", "subject", "trial"])
def test_a_lock_refuses_every_path_alike_until_it_is_lifted_with_a_reason(
    scope, record, put, signed, subject, user
):
    manager = user("data_manager")
    monitor = user("monitor")
    coordinator = user("coordinator")
    place = {"subject": subject, "visit": "extra", "form": "sample"}
    closed = raise_dcr(text="?", request_key=uuid4(), by=monitor, **place)
    patient = screen(coordinator)
    other = enroll(coordinator).subject
    move_dcrs(dcrs=[closed], step="close", by=monitor)
    on_the_form = [
        lambda: verify_record(record=record, keys=["count"], by=monitor),
        lambda: signed(record),
        lambda: raise_dcr(text="?", request_key=uuid4(), by=monitor, **place),
        lambda: move_dcrs(dcrs=[closed], step="reopen", text="?", by=monitor),
        lambda: put({"count": "4"}),
        lambda: set_removed(record=record, removed=True, reason="Why", by=coordinator),
    ]
    on_the_subject = [lambda: save(subject, "baseline", "demographics", {}, coordinator, submit=False)]
    on_the_trial = [
        lambda: save(other, "baseline", "demographics", {}, coordinator, submit=False),
        lambda: screen(coordinator),
        lambda: randomize(subject=patient, revision=1, by=coordinator),
    ]
    reach = ["form", "subject", "trial"].index(scope) + 1
    paths = [on_the_form, on_the_subject, on_the_trial]
    if scope == "trial":
        lock = lock_trial(reason="Review", by=manager)
    else:
        lock = lock_data(subject=subject, record=record if scope == "form" else None, by=manager)

    entries = AuditEntry.objects.count()
    for path in chain.from_iterable(paths[:reach]):
        with pytest.raises(Locked, match=f"{scope} is locked"):
            path()
    assert AuditEntry.objects.count() == entries
    for path in chain.from_iterable(paths[reach:]):
        path()
    with pytest.raises(Refused, match="Give a reason"):
        unlock(lock=lock, reason=" ", by=manager)
    with pytest.raises(NotAllowed):
        unlock(lock=lock, reason="Mine", by=coordinator)
    unlock(lock=lock, reason="A late correction", by=manager)
    for path in on_the_form:
        path()


def test_a_form_locked_while_it_was_open_keeps_what_was_typed(record, subject, user, browse):
    client = browse("coordinator")
    address = address_of(record)
    opened = inputs_of(client.get(address))
    browse("data_manager").post(f"{address}lock/")
    refused = client.post(address, opened | {"line": "Late", ":reason": "Why", ":do": "submit"})
    assert "This form is locked" in refused.text and inputs_of(refused)["line"] == ["Late"]
    assert "line" not in inputs_of(client.get(address))


def test_drafts_and_unresolved_requests_come_before_a_lock(put, subject, user):
    put(TYPED, submit=False)
    with pytest.raises(Refused, match="1 form is still in draft"):
        lock_data(subject=subject, by=user("data_manager"))
    record = put(TYPED)
    dcr = raise_dcr(
        subject=subject, visit="extra", form="sample", text="?", request_key=uuid4(), by=user("monitor")
    )
    with pytest.raises(Refused, match=f"resolve {dcr}"):
        lock_data(subject=subject, record=record, by=user("data_manager"))


def test_locking_the_trial_waits_for_a_save_under_way_but_another_subjects_save_does_not(
    committing, put, coordinator, user
):
    other = enroll(coordinator).subject
    manager = user("data_manager")

    def impatiently(job):
        try:
            with transaction.atomic(), connection.cursor() as cursor:
                cursor.execute("SET LOCAL lock_timeout = '300ms'")
                return job()
        except OperationalError:
            return "waited"

    with transaction.atomic():
        put(TYPED)
        [saved] = at_once([partial(impatiently, lambda: save(other, "extra", "sample", TYPED, coordinator))])
        [locked] = at_once([partial(impatiently, lambda: lock_trial(reason="Now", by=manager))])
    assert (saved.values["count"], locked, Lock.objects.count()) == (3, "waited", 0)
