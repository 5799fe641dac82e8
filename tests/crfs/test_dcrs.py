from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils.html import escape

from crfs.actions.attestations import verify_record
from crfs.actions.dcrs import move_dcrs, raise_dcr
from crfs.controls.dcr_steps import STEPS
from crfs.models import Dcr, Record
from crfs.tasks import send_digests
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from hobit.outbox.models import Mail
from tests.helpers import inputs_of, save

ROWS = {"count": "3", "doses.a": "1", "doses.a.drug": "First", "doses.b": "1", "doses.b.drug": "Second"}
# Written out apart from the product's own table: each status, and where each allowed step leads from it.
LIFE = {
    "proposed": {"issue": "open", "dismiss": "dismissed"},
    "open": {"answer": "answered", "close": "closed", "cancel": "cancelled"},
    "reopened": {"answer": "answered", "close": "closed", "cancel": "cancelled"},
    "answered": {"answer": "answered", "close": "closed", "cancel": "cancelled", "reopen": "reopened"},
    "closed": {"reopen": "reopened"},
    "cancelled": {},
    "dismissed": {},
}


@pytest.fixture
def ask(sample, subject, coordinator, user):
    save(subject, "extra", "sample", ROWS, coordinator)

    def raised(key="count", text="Is this right?", by="monitor", visit="extra", form="sample", **options):
        details = {"request_key": uuid4()} | options
        return raise_dcr(subject=subject, visit=visit, form=form, key=key, text=text, by=user(by), **details)

    return raised


@pytest.fixture
def address(subject):
    return f"/subjects/{subject}/forms/extra/sample/"


@pytest.mark.parametrize("status", LIFE)
def test_each_status_allows_its_own_steps_and_no_other(status, ask, user):
    dcr = ask()
    for step in STEPS:
        Dcr.objects.update(status=status)
        taking = {
            "dcrs": [dcr],
            "step": step,
            "text": f"To {step}",
            "by": user("coordinator" if step == "answer" else "data_manager"),
        }
        if step in LIFE[status]:
            move_dcrs(**taking)
        else:
            with pytest.raises(Refused):
                move_dcrs(**taking)
        assert Dcr.objects.get().status == LIFE[status].get(step, status)


@pytest.mark.parametrize(
    ("who", "step"),
    [("coordinator", "close"), ("coordinator", "cancel"), ("coordinator2", "answer"), ("assessor", "answer"),
     ("data_manager", "answer"), ("monitor", "close"), ("monitor", "issue"), ("project_manager", "close")],
)  # fmt: skip
def test_a_step_is_only_for_whom_it_belongs_to(who, step, ask, user):
    with pytest.raises(NotAllowed):
        move_dcrs(dcrs=[ask(by="data_manager")], step=step, text="Mine", by=user(who))


@pytest.mark.parametrize("who", ["coordinator", "monitor2", "statistician", "assessor"])
def test_only_a_data_manager_or_the_sites_monitor_raises_one(who, ask):
    with pytest.raises(NotAllowed):
        ask(by=who)


def test_a_request_can_be_on_a_field_a_row_a_form_or_a_form_not_entered(ask):
    labels = [ask(key).label for key in ("count", "doses.b.drug", "doses.b", "")]
    assert labels == ["Count", "Drug (Dose 2)", "Dose 2", ""]
    assert ask("", visit="baseline", form="demographics").status == "open"
    for wrong in (
        {"key": "absent"},
        {"key": "doses.z"},
        {"instance": 2},
        {"text": " "},
        {"text": "x" * 2001},
    ):
        with pytest.raises(Refused):
            ask(**wrong)


def test_a_double_click_raises_and_answers_once(ask, coordinator):
    key = uuid4()
    dcr = ask(request_key=key)
    assert ask(request_key=key) == dcr
    for _ in range(2):
        move_dcrs(dcrs=[dcr], step="answer", text="Yes", by=coordinator)
    assert [message.status for message in dcr.messages.all()] == ["open", "answered"]


def test_the_site_corrects_and_answers_in_one_step_and_the_closer_sees_old_and_new(ask, address, browse):
    dcr = ask(text="<b>The chart says 4</b>")
    client = browse("coordinator")
    page = client.get(address)
    assert (
        page.text.index('id="count"') < page.text.index(escape(dcr.question)) < page.text.index('id="amount"')
    )
    refused = client.post(
        address, inputs_of(page) | {"count": "x", f"answer:{dcr}": "Misread", ":do": "submit"}
    )
    assert Dcr.objects.get().status == "open"
    client.post(address, inputs_of(refused) | {"count": "4", "line": "Also", ":do": "submit"})
    assert (Dcr.objects.get().status, Record.objects.get(form="sample").values["count"]) == ("answered", 4)
    assert AuditEntry.objects.filter(table_name="crfs_record").latest("pk").reason == f"{dcr}: Misread"

    monitor = browse("monitor")
    changes = monitor.get(dcr.address).context["changes"]
    assert [(change.label, change.old, change.new) for change in changes] == [
        ("Count", "3", "4"),
        ("Line", "", "Also"),
    ]
    monitor.post(dcr.address, {"step": "close"})
    assert f"answer:{dcr}" not in inputs_of(client.get(address))


def test_a_request_stays_with_its_row_when_rows_are_removed(ask, address, subject, coordinator, browse):
    kept = ask("doses.b.drug", "About the second")
    gone = ask("doses.a.drug", "About the first")
    save(subject, "extra", "sample", ROWS | {"doses.a": "0"}, coordinator, reason="Twice")
    page = browse("coordinator").get(address)
    assert (
        page.text.index('id="doses.b.drug"')
        < page.text.index(kept.question)
        < page.text.index('id="doses.b.dose"')
    )
    assert [answering.thread.dcr for answering in page.context["dcrs_at_top"]] == [gone]


def test_a_request_goes_to_the_forms_owner_alone_and_gives_no_hint_to_a_blinded_one(ask, browse):
    with pytest.raises(Refused, match="'dives' hints at the arm"):
        ask("", "Was this after the dives?", visit="month3", form="gose")
    owners = {
        "assessor": ask("", "Is the data divided?", visit="month3", form="gose"),
        "ct_reader": ask("", visit="central_read", form="central_ct"),
        "coordinator": ask("", "Was this in the chamber?", visit="day1", form="hourly"),
    }
    for role, own in owners.items():
        client = browse(role)
        assert list(client.get("/dcrs/?status=all").context["page"]) == [own]
        assert [client.get(owned.address).status_code for owned in owners.values()] == [
            200 if owned == own else 404 for owned in owners.values()
        ]


def test_the_queue_filters_ages_and_acts_in_bulk_on_all_or_none(ask, browse, user):
    with clock.pretend(clock.now() - timedelta(30)):
        old = ask(text="Old one")
    new = ask()
    other = ask("", visit="baseline", form="demographics")
    client = browse("data_manager")

    def listed(query):
        return list(client.get(f"/dcrs/?status=open&{query}").context["page"])

    assert listed("") == [old, new, other]
    assert (listed("age=month"), listed("form=demographics"), listed("q=old+ONE"), listed("site=2")) == (
        [old],
        [other],
        [old],
        [],
    )
    assert [count for *_, count in client.get("/dcrs/?status=open").context["ages"]] == [2, 0, 1]
    move_dcrs(dcrs=[other], step="cancel", text="Slip", by=user("monitor"))
    refused = client.post(
        "/dcrs/?status=open", {"dcr": [old.code, other.code], "step": "close", "text": "Kept"}
    )
    assert f"{other} is canceled" in refused.text and listed("") == [old, new]
    assert (inputs_of(refused)["dcr"], inputs_of(refused)["text"]) == ([old.code], ["Kept"])
    client.post("/dcrs/", {"dcr": [old.code, new.code], "step": "close"})
    assert listed("") == []


def test_the_queue_and_a_form_take_no_more_queries_for_more_requests(ask, address, browse):
    manager = browse("data_manager")
    site = browse("coordinator")
    counts = []
    for more in (1, 8):
        for _ in range(more):
            ask()
        for client, path in ((manager, "/dcrs/?status=open"), (site, address)):
            with CaptureQueriesContext(connection) as queries:
                client.get(path)
            counts.append(len(queries))
    assert counts[:2] == counts[2:] and counts[1] <= 12


def test_the_digest_goes_once_a_day_to_those_with_work_and_holds_no_text(ask, coordinator):
    with clock.pretend(datetime(2030, 1, 1, 12, tzinfo=UTC)):
        ask(text="About the chamber")
        move_dcrs(dcrs=[ask()], step="answer", text="Yes", by=coordinator)
    for day, hour in ((4, 3), (4, 13), (4, 20)):
        with clock.pretend(datetime(2030, 1, day, hour, tzinfo=UTC)):
            send_digests()
    digests = {
        mail.recipient.partition("@")[0]: mail.body
        for mail in Mail.objects.filter(occasion__startswith="digest")
    }
    assert Mail.objects.filter(occasion__startswith="digest").count() == len(digests)
    assert {name: body.splitlines()[0] for name, body in digests.items()} == {
        **dict.fromkeys(("coordinator", "investigator"), "Open: 1, the oldest for 3 days"),
        **dict.fromkeys(("monitor", "data_manager"), "Answered: 1, the oldest for 3 days"),
    }
    assert "chamber" not in "".join(digests.values())


@pytest.mark.parametrize("change", ["data", "thread"])
def test_a_request_is_not_closed_on_something_that_the_closer_has_not_seen(
    change, ask, subject, coordinator, browse
):
    dcr = ask()
    monitor = browse("monitor")
    opened = inputs_of(monitor.get(dcr.address))
    if change == "data":
        save(subject, "extra", "sample", ROWS | {"count": "4"}, coordinator, reason="Why")
    else:
        move_dcrs(dcrs=[dcr], step="answer", text="It is right", by=coordinator)
    refused = monitor.post(dcr.address, opened | {"step": "close", "text": "Thanks"})
    assert "changed after you opened" in refused.text and Dcr.objects.get().status != "closed"
    for _ in range(2):
        assert monitor.post(dcr.address, inputs_of(refused) | {"step": "close"}).status_code == 302
    assert Dcr.objects.get().messages.last().text == "Thanks"


def test_an_answer_to_a_request_cancelled_meanwhile_keeps_the_correction_and_says_so(
    ask, address, browse, user
):
    dcr = ask()
    client = browse("coordinator")
    opened = inputs_of(client.get(address))
    move_dcrs(dcrs=[dcr], step="cancel", text="My mistake", by=user("monitor"))
    page = client.post(
        address, opened | {"count": "4", f"answer:{dcr}": "Misread", ":do": "submit"}, follow=True
    )
    assert f"{dcr} was canceled meanwhile" in page.text and f"Answered {dcr}" not in page.text
    assert Record.objects.get(form="sample").values["count"] == 4


def test_a_search_for_a_code_finds_it_whatever_the_filters_but_only_within_scope(ask, browse):
    dcr = ask()
    found = [
        list(browse(role).get("/dcrs/", {"q": dcr.code.lower()}).context["page"])
        for role in ("monitor", "assessor")
    ]
    assert found == [[dcr], []]


@pytest.mark.parametrize(
    ("key", "in_doubt"),
    [("count", {"count"}), ("doses.a", {"doses.a.drug"}), ("", {"count", "doses.a.drug", "doses.b.drug"})],
)
def test_a_value_under_a_request_is_not_verified_until_that_is_resolved(key, in_doubt, ask, user):
    dcr = ask(key)
    record = Record.objects.get(form="sample")
    monitor = user("monitor")

    def verified():
        verify_record(record=record, keys=record.data_keys, by=monitor)
        return {key for attestation in record.attestations.all() for key in attestation.keys}

    assert verified() == record.data_keys - in_doubt
    move_dcrs(dcrs=[dcr], step="close", by=monitor)
    assert verified() == record.data_keys


def test_canceling_a_dcr_is_confirmed_in_us_spelling(ask, browse):
    dcr = ask()
    page = browse("data_manager").post(dcr.address, {"step": "cancel", "text": "In error"}, follow=True)
    assert f"{dcr} is now canceled." in page.text
