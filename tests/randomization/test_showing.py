"""A site that may have opened an envelope is asked before it is shown an online draw."""

import re
from copy import deepcopy
from unittest.mock import patch
from uuid import uuid4

import pytest

from exchange.tokens import create_token
from hobit import clock
from hobit.audit.models import AuditEntry
from hobit.database.deadline import DeadlinePassed
from hobit.liveness import failed_randomizations
from hobit.trial.models import Subject
from hobit.web.deadlines import database_in_doubt
from randomization.actions.assignment import randomize
from randomization.models import Assignment, Reconciliation
from tests.helpers import inputs_of, screen
from tests.randomization.two_arms import (
    IN_ENVELOPE,
    NOW,
    ONLINE,
    assert_all_agrees,
    at,
    name_of,
    names_an_arm,
)

pytestmark = pytest.mark.usefixtures("stopped_clock")


def test_an_arm_that_nobody_saw_is_on_no_page_until_the_site_says_that_no_envelope_was_opened(drawn, browse):
    pages = ["", "treatment/", "assignment/", "forms/treatment/session/new/", "casebook.pdf"]
    with at(5):
        for role in ("coordinator", "monitor"):
            client = browse(role)
            for address in (
                "/",
                f"/screening/patients/{drawn}/",
                *(f"/subjects/{drawn}/{page}" for page in pages),
            ):
                assert not names_an_arm(client.get(address, follow=True).text), address
        assert "Waiting for the site" in client.post(f"/subjects/{drawn}/assignment/").text
        assert browse("assessor").get(f"/subjects/{drawn}/").status_code == 200

        client = browse("investigator")
        assert "nobody has seen the treatment" in client.get("/").text
        assert "Was an envelope opened?" in client.get(f"/subjects/{drawn}/", follow=True).text
        assert name_of(ONLINE) in client.post(f"/subjects/{drawn}/assignment/").text
        assert Assignment.objects.get().shown_at == clock.now()
        assert "session 1 of 10" in client.get("/").text


@pytest.mark.parametrize(("minute", "is_shown"), [(0.5, True), (2, False)])
def test_a_retry_shows_the_same_arm_at_once_unless_there_was_time_for_an_envelope(
    drawn, browse, minute, is_shown
):
    with at(minute):
        sent = {"revision": "1", "confirmed": "on"}
        page = browse("coordinator").post(f"/screening/patients/{drawn}/randomize/", sent, follow=True)
    assert (name_of(ONLINE) in page.text) == is_shown
    assert ("Was an envelope opened?" in page.text) != is_shown


@pytest.mark.parametrize("was_sent", [False, True])
def test_a_browser_that_never_got_the_page_is_asked_first_and_its_envelope_stands(
    drawn, envelope, browse, was_sent
):
    client = browse("coordinator")
    answer = client.post(f"/screening/patients/{drawn}/randomize/", {"revision": "1", "confirmed": "on"})
    if was_sent:
        cookies = deepcopy(client.cookies)
        client.get(answer["Location"])
        client.cookies = cookies
    for address in (f"/screening/patients/{drawn}/", f"/subjects/{drawn}/"):
        assert "Was an envelope opened?" in client.get(address, follow=True).text
    sent = {"number": "1", "code": envelope.code, "day": "2025-06-02", "time": "13:00"}
    typed = {f"envelope-{name}": value for name, value in sent.items()}
    page = client.post(f"/screening/patients/{drawn}/envelope/", typed, follow=True)
    assert name_of(IN_ENVELOPE) in page.text
    assert client.get(f"/subjects/{drawn}/").status_code == 200
    assert ("never arrived" in Reconciliation.objects.get().evidence) == was_sent


def test_the_api_gives_an_unseen_arm_only_to_the_site_and_notes_it(drawn, user, client):
    def get(role, path):
        token = create_token(name="Test", days=1, may_write=False, request_key=uuid4(), by=user(role))
        headers = {"Authorization": f"Bearer {token}", "Host": "localhost"}
        return client.get(f"/api/v1/subjects/{drawn}/{path}", headers=headers)

    assert "treatment" not in get("coordinator", "").json()["status"]
    assert get("monitor", "randomization/").status_code == 409
    assert get("coordinator", "randomization/").json()["arm"] == ONLINE
    assert Assignment.objects.get().shown_at == NOW


def in_a_browser(client):
    client.defaults["HTTP_SEC_FETCH_DEST"] = "document"
    return client


def press_randomize(client, subject):
    sent = {"revision": "1", "confirmed": "on"}
    return client.post(f"/screening/patients/{subject}/randomize/", sent, follow=True)


def receipt_in(page):
    return re.search(r'data-receipt="(.*?)"', page.text)[1]


def type_envelope(client, subject, envelope, time):
    sent = {"number": "1", "code": envelope.code, "day": "2025-06-02", "time": time}
    typed = {f"envelope-{name}": value for name, value in sent.items()}
    return client.post(f"/screening/patients/{subject}/envelope/", typed, follow=True)


def test_after_a_lost_page_a_colleague_at_another_browser_is_asked_and_the_envelope_stands(
    drawn, envelope, browse
):
    lost_page = press_randomize(in_a_browser(browse("coordinator")), drawn)
    assert name_of(ONLINE) in lost_page.text
    assert AuditEntry.objects.filter(operation="assignment_sent").count() == 1
    with at(5):
        colleague = in_a_browser(browse("investigator"))
        for address in ("/", f"/subjects/{drawn}/", f"/subjects/{drawn}/treatment/"):
            assert not names_an_arm(colleague.get(address, follow=True).text)
        assert "Was an envelope opened?" in colleague.get(f"/subjects/{drawn}/", follow=True).text
        assert name_of(IN_ENVELOPE) in type_envelope(colleague, drawn, envelope, "13:02").text
        # A receipt that turns up afterward changes nothing.
        late = colleague.get(f"/subjects/{drawn}/assignment/receipt/", {"receipt": receipt_in(lost_page)})
        assert late.status_code == 204
    assert Assignment.objects.get().arm == IN_ENVELOPE
    assert_all_agrees()


@pytest.mark.parametrize("way", ["request", "cookie"])
def test_a_receipt_opens_the_pages_to_all_and_dates_the_showing_at_the_sending(drawn, browse, way):
    client = in_a_browser(browse("coordinator"))
    receipt = receipt_in(press_randomize(client, drawn))
    with at(5):
        if way == "request":
            client.get(f"/subjects/{drawn}/assignment/receipt/", {"receipt": receipt})
        else:
            client.cookies[f"receipt-{drawn}"] = receipt
            assert name_of(ONLINE) in client.get(f"/subjects/{drawn}/").text
            assert client.cookies[f"receipt-{drawn}"].value == ""
        assert name_of(ONLINE) in in_a_browser(browse("monitor")).get(f"/subjects/{drawn}/").text
    assert Assignment.objects.get().shown_at == NOW


def test_a_colleague_who_presses_randomize_too_is_asked_before_the_draw_is_shown(drawn, browse):
    page = press_randomize(in_a_browser(browse("investigator")), drawn)
    assert "Was an envelope opened?" in page.text and not names_an_arm(page.text)


def test_after_an_attempt_that_drew_nothing_a_colleague_must_ask_about_an_envelope(coordinator, browse):
    patient = screen(coordinator)
    first = in_a_browser(browse("coordinator"))
    first.raise_request_exception = False
    with patch("randomization.views.screening.randomize", side_effect=DeadlinePassed):
        failure = press_randomize(first, patient)
    database_in_doubt.clear()
    assert failure.status_code == 503 and patient.study_id in failure.text
    assert "An earlier attempt" not in first.get(f"/screening/patients/{patient}/").text

    colleague = in_a_browser(browse("investigator"))
    refusal = press_randomize(colleague, patient)
    assert "An earlier attempt" in refusal.text and not Assignment.objects.exists()
    sent = inputs_of(refusal) | {"confirmed": "on", "has_asked": "on"}
    assert names_an_arm(colleague.post(f"/screening/patients/{patient}/randomize/", sent, follow=True).text)


def test_once_a_page_has_advised_an_envelope_its_own_user_is_asked_too(coordinator, browse):
    patient = screen(coordinator)
    client = in_a_browser(browse("coordinator"))
    assert client.post(f"/screening/patients/{patient}/randomize/gave-up/").status_code == 204
    assert "An earlier attempt" in press_randomize(client, patient).text
    assert not Assignment.objects.exists()


def test_notes_of_failed_attempts_are_few_and_named_only_by_study_ids(rf, settings, tmp_path, monkeypatch):
    settings.HOBIT_HOME = tmp_path
    monkeypatch.setattr(failed_randomizations, "MAX_NOTES", 3)
    for study_id in ("..", "*", "x" * 300, *(f"HB-{number}" for number in range(6))):
        failed_randomizations.record_failure(rf.post("/"), study_id)
    notes = [file.name for file in tmp_path.rglob("*.*")]
    assert len(notes) == 3 and all(note.startswith("HB-") for note in notes)


def test_a_receipt_counts_only_for_its_own_draw_and_from_the_site(drawn, coordinator, browse):
    other = randomize(
        subject=screen(coordinator, age="50"), revision=1, is_shown=False, by=coordinator
    ).subject
    client = in_a_browser(browse("coordinator"))
    receipt = receipt_in(press_randomize(client, drawn))
    for wrong in (receipt, "", "1"):
        assert client.get(f"/subjects/{other}/assignment/receipt/", {"receipt": wrong}).status_code == 400
    monitor = browse("monitor")
    monitor.cookies[f"receipt-{drawn}"] = receipt
    assert monitor.get("/").status_code == 200
    assert Subject.objects.filter(is_arm_unseen=True).count() == 2


def test_a_draw_that_a_colleague_saw_first_stands_though_this_browser_missed_it(drawn, envelope, browse):
    client = in_a_browser(browse("coordinator"))
    client.post(f"/screening/patients/{drawn}/randomize/", {"revision": "1", "confirmed": "on"})
    colleague = in_a_browser(browse("investigator"))
    receipt = receipt_in(colleague.post(f"/subjects/{drawn}/assignment/"))
    colleague.get(f"/subjects/{drawn}/assignment/receipt/", {"receipt": receipt})
    with at(5):
        assert "The treatment learned first stands" in type_envelope(client, drawn, envelope, "13:02").text
    assert Assignment.with_superseded.get().arm == ONLINE


def test_a_program_that_promises_a_receipt_leaves_the_draw_unseen_until_it_sends_it(
    drawn, coordinator, client, browse
):
    token = create_token(name="Test", days=1, may_write=True, request_key=uuid4(), by=coordinator)
    headers = {"Authorization": f"Bearer {token}", "Host": "localhost", "Idempotency-Key": "one"}

    def post(path, body):
        address = f"/api/v1/subjects/{drawn}/randomization/{path}"
        return client.post(address, body, content_type="application/json", headers=headers)

    answer = post("", {"revision": 1, "sends_receipt": True}).json()
    assert answer["arm"] == ONLINE
    assert post("receipt/", {"receipt": "wrong"}).status_code == 409
    assert "Was an envelope opened?" in browse("investigator").get(f"/subjects/{drawn}/", follow=True).text
    assert post("receipt/", {"receipt": answer["receipt"]}).json()["arm"] == ONLINE
    assert name_of(ONLINE) in browse("investigator").get(f"/subjects/{drawn}/").text
    assert "receipt" not in post("", {"revision": 1, "sends_receipt": True}).json()
