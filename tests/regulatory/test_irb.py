"""A site randomizes only with its IRB's approval, and an IRB can withdraw that."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from uuid import uuid4

import pytest
from django.db import connection, transaction
from django.urls import reverse

from demo.staff import make_ready
from hobit import clock
from hobit.accounts.models import Grant
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from hobit.database.queries import fetch
from hobit.errors import Refused
from hobit.outbox.models import HeldMail, Mail
from monitoring.actions.checks import check_subject
from randomization.actions.assignment import randomize
from randomization.actions.envelopes import issue_envelopes, record_envelope
from randomization.models import Assignment
from regulatory import actions
from regulatory.models import Delegation, Document, IrbWithdrawal
from regulatory.readiness import Readiness
from regulatory.reconsent.actions import order_reconsent
from regulatory.selectors import files_of
from regulatory.tasks import send_expiry_reminders
from tests.helpers import enroll, eventually, inputs_of, screen

TODAY = date(2025, 6, 2)
NEW_WITHDRAWAL = "/regulatory/sites/4/irb-withdrawals/new/"


@pytest.fixture(autouse=True)
def ready(noon_on_2_june_2025, site, coordinator, manager):
    """The approval runs from 3 May 2025 to 3 May 2026."""
    with clock.pretend(clock.now() - timedelta(30)):
        make_ready(site, [coordinator], manager)


@pytest.fixture
def approve(site, manager):
    def record(valid_from, valid_until=None, reference="Letter"):
        dates = {"valid_from": valid_from, "valid_until": valid_until}
        return actions.record_document(
            site=site, name="irb_approval", reference=reference, by=manager, **dates
        )

    return record


@pytest.fixture
def withdraw_approval(site, user):
    def record(minutes_ago=0, by="investigator4"):
        learned_at = clock.now() - timedelta(minutes=minutes_ago)
        return actions.record_irb_withdrawal(site=site, learned_at=learned_at, reason="A dive", by=user(by))

    return record


@pytest.fixture
def open_envelope(site, coordinator, statistician):
    def record(minutes_ago):
        with clock.pretend(clock.now() - timedelta(1)):
            [envelope] = issue_envelopes(site=site, count=1, batch=uuid4(), by=statistician)
        opening = {"number": envelope.number, "code": envelope.code, "confirmed": True}
        opened_at = clock.now() - timedelta(minutes=minutes_ago)
        return record_envelope(subject=screen(coordinator), opened_at=opened_at, by=coordinator, **opening)

    return record


def deviation_keys(assignment):
    check_subject(subject=assignment.subject, by=WORKER)
    return sorted(assignment.subject.deviations.filter(withdrawn_at=None).values_list("key", flat=True))


def test_an_approval_holds_to_the_end_of_its_last_day_by_the_sites_clock(site, coordinator):
    midnight = datetime(2026, 5, 4, 7, tzinfo=UTC)
    assert Readiness.of(coordinator, site, midnight - timedelta(seconds=1)).obstacles == []
    with (
        clock.pretend(midnight),
        pytest.raises(Refused, match=r"IRB approval on file \(expired on 3 May 2026"),
    ):
        enroll(coordinator)


def test_a_lapse_is_warned_of_then_refused_on_every_page_and_a_drawn_arm_stays(coordinator, approve, browse):
    drawn = enroll(coordinator)
    client = browse("coordinator4")
    approve(TODAY - timedelta(9), TODAY)
    assert "After that day nobody can randomize at Site 4" in client.get("/").text
    send_expiry_reminders()
    assert Mail.objects.filter(body__contains="After that day, nobody can randomize there").count() == 3

    approve(TODAY - timedelta(9), TODAY - timedelta(1))
    address = f"/screening/patients/{screen(coordinator, age='50')}/"
    pages = [client.get(path) for path in ("/", "/screening/", "/screening/sites/4/new/", address)]
    for page in (*pages, client.post(f"{address}randomize/", {"revision": 1, "confirmed": "on"})):
        assert "no current IRB approval on file (expired on 1 Jun 2025)" in page.text
        assert "project manager to record it" in page.text
        assert ">Randomize</button>" not in page.text
        assert "a colleague who is ready" not in page.text
    assert randomize(subject=drawn.subject, revision=1, by=coordinator) == drawn
    assert client.get(f"/subjects/{drawn.subject}/assignment/").status_code == 200
    assert Assignment.objects.count() == 1


def test_an_envelope_without_approval_is_accepted_and_becomes_a_deviation(approve, open_envelope):
    approve(TODAY - timedelta(9), TODAY - timedelta(1))
    assert deviation_keys(open_envelope(5)) == ["envelope/no_irb_approval"]


@pytest.mark.parametrize(("opened_minutes_ago", "keys"), [(8, []), (2, ["envelope/no_irb_approval"])])
def test_an_envelope_is_judged_by_when_the_site_learned_of_a_withdrawal(
    opened_minutes_ago, keys, withdraw_approval, approve, open_envelope
):
    withdraw_approval(minutes_ago=5)
    approve(TODAY)
    assert deviation_keys(open_envelope(opened_minutes_ago)) == keys


def test_a_draw_between_learning_and_recording_is_a_deviation_unless_that_is_undone(
    coordinator, manager, withdraw_approval
):
    drawn = enroll(coordinator)
    withdrawal = withdraw_approval(minutes_ago=5)
    assert deviation_keys(drawn) == ["after_irb_withdrawal"]
    actions.cancel_irb_withdrawal(withdrawal=withdrawal, reason="Another study's letter", by=manager)
    assert deviation_keys(drawn) == []
    assert enroll(coordinator, age="50")


def test_a_withdrawal_stops_its_own_site_with_the_rule_off(
    running_trial, coordinator, user, withdraw_approval
):
    withdraw_approval()
    with pytest.raises(Refused, match="withdrawn or suspended its approval of Site 4"):
        enroll(coordinator)
    assert enroll(user("coordinator"))


def test_only_a_newer_approval_that_has_begun_lifts_a_withdrawal(
    site, coordinator, manager, approve, withdraw_approval
):
    def is_stopped(days_on=0):
        return bool(Readiness.of(coordinator, site, clock.now() + timedelta(days_on)).obstacles)

    approve(TODAY)
    approve(TODAY + timedelta(2))
    withdraw_approval()
    assert is_stopped() and is_stopped(days_on=3)
    approve(TODAY - timedelta(1), reference="Older")
    assert is_stopped()
    approve(TODAY + timedelta(5))
    assert is_stopped(days_on=4) and not is_stopped(days_on=5)

    # Word for word as one from before the withdrawal, and sent twice.
    reinstated = approve(TODAY)
    assert approve(TODAY) == reinstated
    assert not is_stopped()
    actions.withdraw(filing=reinstated, reason="A mistake", by=manager)
    assert is_stopped()


def test_a_withdrawal_and_its_undoing_each_tell_people_and_listeners_once(user, browse, monkeypatch):
    heard = []
    monkeypatch.setattr(actions.irb, "_irb_withdrawal_listeners", [])
    actions.after_irb_withdrawal(lambda withdrawal, by: heard.append((withdrawal.cancelled_at, by)))
    client = browse("investigator4")
    for _ in range(2):
        client.post(NEW_WITHDRAWAL, {"day": "2025-06-02", "time": "09:30", "reason": "Seen in a dive"})
    withdrawal = IrbWithdrawal.objects.get()
    assert withdrawal.learned_at == datetime(2025, 6, 2, 16, 30, tzinfo=UTC)
    for _ in range(2):
        client.post(f"/regulatory/sites/4/irb-withdrawals/{withdrawal.pk}/undo/", {"reason": "Wrong study"})

    assert heard == [(None, user("investigator4")), (clock.now(), user("investigator4"))]
    told = ["coordinator4", "investigator4", "principal_investigator", "project_manager"]
    for words in ("Subjects under treatment need the IRB's instructions", "entered in error"):
        messages = Mail.objects.filter(body__contains=words)
        assert sorted(message.recipient.split("@")[0] for message in messages) == told
    assert not Mail.objects.filter(body__contains="dive")


def test_a_listener_that_fails_undoes_the_withdrawal(withdraw_approval, monkeypatch):
    def refuse(withdrawal, by):
        raise Refused("No clock")

    monkeypatch.setattr(actions.irb, "_irb_withdrawal_listeners", [refuse])
    with pytest.raises(Refused, match="No clock"):
        withdraw_approval()
    assert not IrbWithdrawal.objects.exists()


def test_only_the_sites_investigator_and_the_project_manager_record_or_undo(withdraw_approval, user):
    withdrawal = withdraw_approval(by="project_manager")
    for name in ("coordinator4", "investigator", "principal_investigator", "administrator"):
        with pytest.raises(NotAllowed):
            withdraw_approval(by=name)
        with pytest.raises(NotAllowed):
            actions.cancel_irb_withdrawal(withdrawal=withdrawal, reason="No", by=user(name))


def test_a_slip_in_a_withdrawal_is_refused_with_its_cause_and_keeps_what_was_typed(browse):
    client = browse("project_manager")
    for slip, words in [
        ({"time": "12:01"}, "lies in the future"),
        ({"time": "noon"}, "24-hour clock, such as"),
        ({"day": "9999-12-31", "time": "23:00"}, "Check the year"),
        ({"day": "1925-06-02"}, "check the year"),
        ({"day": "2025-03-09", "time": "02:30"}, "the clocks went forward"),
    ]:
        typed = {"day": "2025-06-02", "time": "09:30", "reason": "Audit"} | slip
        page = client.post(NEW_WITHDRAWAL, typed)
        assert words in page.text
        assert inputs_of(page)["time"] == [typed["time"]]
    assert not IrbWithdrawal.objects.exists()


def test_an_investigators_reason_is_kept_from_those_who_know_no_arm(withdraw_approval, browse):
    withdraw_approval()
    for name, may_read in (
        ("coordinator4", True),
        ("project_manager", False),
        ("principal_investigator", False),
    ):
        page = browse(name).get("/regulatory/sites/4/").text
        assert "Nobody can randomize here" in page
        assert ("A dive" in page) is may_read
    for name, may_read in (("coordinator4", True), ("project_manager", False)):
        trail = browse(name).get("/audit/", {"user": "investigator4"}).text
        assert "withdrawal of its approval" in trail
        assert ("A dive" in trail) is may_read
    withdraw_approval(minutes_ago=1, by="project_manager")
    assert "A dive" in browse("principal_investigator").get("/regulatory/sites/4/").text


def test_a_study_that_lists_no_irb_approval_can_still_record_one(study_folder, settings, site, approve):
    (study_folder / "regulatory.toml").write_text("documents = []")
    settings.HOBIT_STUDY = study_folder
    assert approve(TODAY) in Document.objects.filter(site=site)


def test_a_draw_waits_for_a_withdrawal_that_is_being_recorded_and_is_then_refused(
    committing, coordinator, withdraw_approval
):
    patient = screen(coordinator)
    now = clock.now()

    def draw():
        try:
            with clock.pretend(now):
                return randomize(subject=patient, revision=1, by=coordinator)
        finally:
            connection.close()

    with ThreadPoolExecutor(1) as pool:
        with transaction.atomic():
            withdraw_approval()
            drawing = pool.submit(draw)
            eventually(lambda: drawing.done() or fetch("SELECT 1 FROM pg_locks WHERE NOT granted"), 20)
        with pytest.raises(Refused, match="withdrawn or suspended"):
            drawing.result()


def test_a_renewal_from_before_a_withdrawal_never_outlives_the_reinstatement(
    site, coordinator, approve, withdraw_approval
):
    approve(TODAY + timedelta(10), reference="Renewal")
    withdraw_approval()
    reinstatement = approve(TODAY, TODAY + timedelta(20))
    with clock.pretend(clock.now() + timedelta(20)):
        assert Readiness.of(coordinator, site).obstacles == []
        [file] = files_of([site])
        assert reinstatement in [shown for _, shown in file.documents]
    with clock.pretend(clock.now() + timedelta(21)), pytest.raises(Refused, match="expired on 22 Jun 2025"):
        enroll(coordinator)


def test_an_envelopes_flag_goes_when_the_withdrawal_is_undone(manager, withdraw_approval, open_envelope):
    withdrawal = withdraw_approval(minutes_ago=5)
    assignment = open_envelope(2)
    assert deviation_keys(assignment) == ["envelope/no_irb_approval"]
    actions.cancel_irb_withdrawal(withdrawal=withdrawal, reason="Another study's letter", by=manager)
    assert deviation_keys(assignment) == []


def test_an_envelopes_flag_goes_only_with_a_late_renewal_that_covers_the_opening(
    manager, approve, open_envelope
):
    approve(TODAY - timedelta(9), TODAY - timedelta(1))
    assignment = open_envelope(5)
    approve(TODAY + timedelta(1))
    assert deviation_keys(assignment) == ["envelope/no_irb_approval"]
    renewal = approve(TODAY)
    assert deviation_keys(assignment) == []
    actions.withdraw(filing=renewal, reason="A mistake", by=manager)
    assert deviation_keys(assignment) == ["envelope/no_irb_approval"]


def test_an_envelopes_flag_goes_when_the_delegation_is_filed_late(site, coordinator, manager, open_envelope):
    for delegation in Delegation.objects.filter(user=coordinator):
        actions.withdraw(filing=delegation, reason="Wrong dates", by=manager)
    assignment = open_envelope(5)
    assert deviation_keys(assignment) == ["envelope/user_not_ready"]
    actions.record_delegation(site=site, user=coordinator, valid_from=TODAY - timedelta(9), by=manager)
    assert deviation_keys(assignment) == []


def test_an_approval_says_why_it_lifts_no_withdrawal_and_one_that_does_is_announced(
    browse, manager, withdraw_approval
):
    def record(first_day):
        typed = {"name": "irb_approval", "reference": "Letter", "valid_from": first_day}
        return client.post(reverse("add_site_document", args=[4]), typed, follow=True).text

    def told(words):
        return sorted(Mail.objects.filter(title__contains=words).values_list("recipient", flat=True))

    client = browse("investigator4")
    withdraw_approval()
    assert "this approval starts on 1 Jun 2025, before the site learned" in record("2025-06-01")
    assert told("approved Site 4 again") == []
    for _ in range(2):
        assert "this approval starts" not in record("2025-06-02")
    assert told("approved Site 4 again") == told("has withdrawn its approval") != []
    actions.withdraw(filing=Document.objects.latest("pk"), reason="Another site's", by=manager)
    assert told("new IRB approval of Site 4 was entered in error") == told("has withdrawn its approval")
    assert "until this approval starts, on 5 Jun 2025" in record("2025-06-05")


@pytest.mark.parametrize("absent", ["coordinator4", "investigator4"])
def test_a_site_with_one_bedside_role_has_no_email_held(absent, site, manager, approve, withdraw_approval):
    Grant.objects.filter(user__username=absent).update(revoked_at=clock.now())
    actions.set_activation(site=site, is_active=False, reason="Audit", by=manager)
    order_reconsent(reason="A risk", by=manager)
    approve(TODAY, TODAY + timedelta(3))
    send_expiry_reminders()
    withdraw_approval(by="project_manager")
    [present] = {"coordinator4", "investigator4"} - {absent}
    titles = " ".join(Mail.objects.filter(recipient__startswith=present).values_list("title", flat=True))
    for words in ("is suspended", "revised consent form", "expires on", "has withdrawn"):
        assert words in titles
    assert not HeldMail.objects.exists()
