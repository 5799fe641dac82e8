"""Two people suspend, resume or drop an arm: the signatures, who sees what, the draw and the envelopes."""

import re
from datetime import timedelta
from unittest.mock import patch
from uuid import uuid4

import pytest
from django.db import IntegrityError, transaction

from crfs.actions.locks import lock_trial
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from hobit.outbox.models import HeldMail, Mail
from randomization.actions.arm_orders import countersign_order, reject_order
from randomization.actions.assignment import publish_vector, randomize
from randomization.actions.envelopes import issue_envelopes
from randomization.actions.reconciling import LostAssignment, close_after_restore, reconcile
from randomization.arm_status import ArmChange, arm_changes, closed_arms
from randomization.models import ArmCode, ArmOrder, Assignment, Envelope
from randomization.replay import replay
from randomization.state import current_ledger
from randomization.tasks import chase_arm_orders
from reports.cut import Cut
from reports.selectors.data_cut import take_cut
from tests.helpers import (
    PASSWORD,
    at_once,
    behind_the_triggers,
    enroll,
    enroll_in_arm,
    enroll_many,
    inputs_of,
    screen,
)
from tests.randomization.orders import letter_of, order, propose, signing, told
from tests.randomization.two_arms import (
    IN_ENVELOPE,
    NOW,
    ONLINE,
    assert_all_agrees,
    at,
    name_of,
    names_an_arm,
    open_envelope,
)
from tests.studies import boost3 as boost3_trial
from tests.studies.conftest import boost3  # noqa: F401

pytestmark = pytest.mark.usefixtures("database", "stopped_clock")

SIGNERS = {"dsmb_member", "dsmb_liaison", "statistician", "principal_investigator"}
WITHOUT_ARM_4 = [0.2, 0.3, 0.1, 0, 0.1, 0.1, 0.1, 0.1]


@pytest.fixture
def no_burn_in(amend_study):
    amend_study({"burn_in = 11": "burn_in = 0", "burn_in = 6": "burn_in = 0"})


def send(client, address, name, **typed):
    sent = inputs_of(client.get(address)) | {"username": name, "password": PASSWORD} | typed
    return client.post(address, sent, follow=True)


def test_the_board_proposes_by_letter_and_the_sponsors_signature_stops_the_next_draw(browse, coordinator):
    board = browse("dsmb_member")
    assert 'href="/arms/"' in board.get("/reports/").text
    send(board, f"/arms/orders/new/?arm={letter_of(4)}&state=suspended", "dsmb_member", grounds="Lungs")
    proposed = ArmOrder.objects.get()
    assert (proposed.arm, proposed.lets_finish, closed_arms()) == (4, False, frozenset())
    assert told("awaits a second signature") == SIGNERS
    assert enroll(coordinator).probabilities[3] > 0

    sponsor = browse("principal_investigator")
    assert f"Suspend: {name_of(4)}" in sponsor.get("/").text
    with at(5):
        page = send(sponsor, f"/arms/orders/{proposed.pk}/", "principal_investigator")
        assert "has taken effect" in page.text
        assignment = enroll(coordinator)
    assert (assignment.target[3], assignment.probabilities[3]) == (0, 0)
    assert arm_changes() == [ArmChange(4, "suspended", NOW + timedelta(minutes=5))]
    assert (closed_arms(NOW), closed_arms()) == (frozenset(), {4})
    assert "Review and sign" not in sponsor.get("/").text
    assert_all_agrees()


def test_it_takes_two_signers_each_with_their_own_password():
    with pytest.raises(NotAllowed):
        propose(4, by="project_manager")
    proposed = propose(4)
    with pytest.raises(Refused, match="someone else"):
        countersign_order(order=proposed, **signing("dsmb_member"))
    with pytest.raises(NotAllowed):
        countersign_order(order=proposed, **signing("executive"))
    with pytest.raises(Refused, match="your own username"):
        countersign_order(order=proposed, **signing("statistician") | {"username": "dsmb_member"})
    assert AuditEntry.objects.filter(operation="signing_failed").count() == 1
    with pytest.raises(IntegrityError, match="signed_by_two"), transaction.atomic():
        ArmOrder.objects.update(outcome="signed", decided_by=proposed.proposed_by, decided_at=NOW)
    assert closed_arms() == frozenset()


def test_sending_either_signature_twice_changes_nothing(envelope):
    key = uuid4()
    proposed = propose(4, request_key=key)
    assert propose(4, request_key=key) == proposed
    with pytest.raises(Refused, match="made an order already"):
        propose(5, request_key=key)
    for _ in range(2):
        countersign_order(order=proposed, **signing("statistician"))
    with pytest.raises(Refused, match="signed meanwhile"):
        countersign_order(order=proposed, **signing("dsmb_liaison"))
    assert (len(arm_changes()), Envelope.objects.count()) == (1, 2)


def test_an_order_must_fit_the_arms_state():
    def refusal(*arguments, **options):
        with pytest.raises(Refused) as caught:
            propose(*arguments, **options)
        return str(caught.value)

    assert "Control cannot" in refusal(1)
    assert "Choose an active arm" in refusal(9)
    assert "Give a reason" in refusal(4, grounds=" ")
    assert "is open" in refusal(4, "open")
    order(4)
    assert "suspended already" in refusal(4)
    assert "stopped already" in refusal(4, "dropped", lets_finish=True)
    order(4, "dropped")
    assert "dropped for good" in refusal(4, "open")
    propose(5)
    assert "Sign or decline it first" in refusal(5, "dropped")


@pytest.mark.parametrize(("name", "outcome"), [("dsmb_member", "withdrawn"), ("statistician", "declined")])
def test_an_order_can_be_declined_or_withdrawn(name, outcome, browse):
    proposed = propose(4)
    browse(name).post(f"/arms/orders/{proposed.pk}/decline/", {"grounds": "Wrong arm"})
    assert told(f"was {outcome}") == SIGNERS
    page = send(browse("dsmb_liaison"), f"/arms/orders/{proposed.pk}/", "dsmb_liaison")
    assert f"this order was {outcome} meanwhile" in page.text
    assert closed_arms() == frozenset()
    assert propose(4) != proposed


def test_a_waiting_order_is_chased_until_it_is_signed_though_a_role_is_vacant(browse):
    behind_the_triggers(
        "UPDATE accounts_user SET is_active = false WHERE username = 'principal_investigator'"
    )
    proposed = propose(4)
    assert HeldMail.objects.get().is_secret
    for hours, reminders in [(11, 0), (12, 1), (13, 1), (24, 2)]:
        with at(hours * 60):
            chase_arm_orders()
        assert Mail.objects.filter(recipient__startswith="statistician").count() == 1 + reminders
    assert told("is overdue") == SIGNERS - {"principal_investigator"}
    with at(25 * 60):
        assert "Second signature overdue" in browse("statistician").get("/").text
        countersign_order(order=proposed, **signing("statistician"))
    with at(48 * 60):
        chase_arm_orders()
    assert Mail.objects.filter(recipient__startswith="statistician", title__contains="overdue").count() == 1


def pages_about_arms(client):
    addresses = ["/", "/arms/", "/arms/orders/new/"]
    for number in ArmOrder.objects.values_list("pk", flat=True):
        addresses += [f"/arms/orders/{number}/", f"/arms/orders/{number}/decline/"]
    return "".join(client.get(address).text for address in addresses)


def test_only_the_statistician_can_link_a_letter_to_a_name(browse, user, envelope):
    order(4, grounds="typed-by-board")
    declined = propose(5, by="principal_investigator", grounds="typed-by-sponsor")
    reject_order(order=declined, grounds="declined-by-board", by=user("dsmb_liaison"))
    propose(6, by="statistician", grounds="typed-by-statistician")
    board = pages_about_arms(browse("dsmb_member"))
    sponsor = pages_about_arms(browse("principal_investigator"))
    statistician = pages_about_arms(browse("statistician"))

    def typed(pages):
        return set(re.findall(r"\w+-by-\w+", pages))

    assert f"Suspend: Arm {letter_of(4)}" in board and not names_an_arm(board)
    assert re.findall(r"arm=(\w+)&amp;state=dropped", board) == sorted(set("ABCDEFG") - {letter_of(6)})
    assert re.findall(r'<option value="(\w+)"', board) == list("ABCDEFG")
    assert typed(board) == {"typed-by-board", "declined-by-board"}
    assert f"Suspend: {name_of(4)}" in sponsor and not re.search(
        r"Arm [A-G]\b|arm=[A-G]|value=.[A-G]\"", sponsor
    )
    assert typed(sponsor) == {"typed-by-sponsor"}
    assert f"Arm {letter_of(4)} ({name_of(4)})" in statistician and len(typed(statistician)) == 4
    for mail in Mail.objects.all():
        text = mail.title + mail.body
        assert not (names_an_arm(text) or typed(text) or re.search(r"[Aa]rm [A-G\d]\b", text))
    assert not AuditEntry.objects.filter(reason__contains="-by-").exists()
    for name in ("project_manager", "data_manager", "administrator", "coordinator"):
        assert "Arm order" not in browse(name).get("/audit/").text
    assert "Arm order" in browse("statistician").get("/audit/").text


def test_neither_side_can_pick_an_arm_in_the_others_way(browse):
    for name, key in [("dsmb_member", "4"), ("principal_investigator", letter_of(4))]:
        page = send(browse(name), "/arms/orders/new/", name, arm=key, state="suspended", grounds="Try")
        assert "Choose one of the active arms" in page.text
    assert not ArmOrder.objects.exists()


def test_an_unblinded_board_sees_names_too(browse):
    with patch("randomization.board_unblinding._sources", [lambda: True]):
        assert f"Arm {letter_of(4)} ({name_of(4)})" in browse("dsmb_member").get("/arms/").text
        assert f"Arm {letter_of(4)}" not in browse("principal_investigator").get("/arms/").text


def test_no_vector_reopens_a_closed_arm_and_a_resumed_one_gets_an_equal_share(no_burn_in, coordinator):
    def next_target():
        return enroll(coordinator).target

    publish_vector(shares=[0.2, 0.1, 0.05, 0.45, 0.05, 0.05, 0.05, 0.05], source="Before", by=WORKER)
    order(4)
    assert next_target() == pytest.approx([0.2, 1.6 / 7, 0.8 / 7, 0, *[0.8 / 7] * 4])
    with at(10):
        publish_vector(shares=[0.2, 0, 0, 0.8, 0, 0, 0, 0], source="Computed earlier", by=WORKER)
        assert next_target()[3] == 0
    with at(20):
        publish_vector(shares=WITHOUT_ARM_4, source="While closed", left_out=[4], by=WORKER)
    with at(30):
        order(4, "open")
        assert next_target()[1:4] == pytest.approx([0.3 * 6 / 7, 0.1 * 6 / 7, 0.8 / 7])
    with at(40):
        publish_vector(
            shares=[0.2, 0.1, 0.3, 0, 0.1, 0.1, 0.1, 0.1], source="Published late", left_out=[4], by=WORKER
        )
        assert next_target()[3] == pytest.approx(0.8 / 7)
    with at(50):
        publish_vector(shares=[0.2, 0.2, 0.2, 0, 0.1, 0.1, 0.1, 0.1], source="On its merits", by=WORKER)
        assert next_target()[3] == 0
    with at(60):
        publish_vector(shares=WITHOUT_ARM_4, source="Put back", left_out=[4], by=WORKER)
        assert next_target()[3] == pytest.approx(0.8 / 7)
    assert list(replay()) == []


def test_in_burn_in_the_quota_is_handed_on_and_resuming_takes_it_back(coordinator):
    def quotas_left():
        ledger = current_ledger()
        return [ledger.quota_left(arm) for arm in range(1, 9)]

    enroll_in_arm(4, coordinator)
    order(4)
    assert quotas_left() == [11, 7, 7, 0, 7, 7, 7, 6]
    order(4, "open")
    assert quotas_left() == [11, 6, 6, 5, 6, 6, 6, 6]


@pytest.mark.long
def test_the_replay_follows_the_orders_and_notices_one_that_was_moved(coordinator):
    enroll_many(coordinator, 2)
    order(4)
    enroll_many(coordinator, 2)
    order(5, "dropped")
    order(4, "open")
    enroll_many(coordinator, 2)
    assert list(replay()) == []
    behind_the_triggers("UPDATE randomization_armorder SET last_sequence = 3 WHERE last_sequence = 2")
    assert {fault.partition(" (")[0] for fault in replay()} == {"Assignment 3"}


def test_superseding_a_closed_arms_subject_does_not_reopen_its_quota(drawn, envelope, coordinator):
    with at(5):
        order(ONLINE)
        enroll(coordinator, age="60")
    with at(10):
        assert open_envelope(drawn, envelope, 2, coordinator, confirmed=True).arm == IN_ENVELOPE
        assert enroll(coordinator, age="61").probabilities[ONLINE - 1] == 0
        assert_all_agrees()


def test_a_lost_assignment_to_a_closed_arm_is_entered_and_its_site_warned(coordinator, statistician, site):
    patient = screen(coordinator)
    with at(120):
        close_after_restore(data_until=NOW, by=WORKER)
        order(4)
        lost = LostAssignment(site, patient.study_id, 4, NOW + timedelta(minutes=30), {})
        reconcile(standing=lost, evidence="Printout", by=statistician)
        assert told("Stop the study treatment") == {"coordinator", "investigator"}
        assert_all_agrees()


def test_every_unused_envelope_is_replaced_and_the_statistician_must_send_them(site, statistician, browse):
    issue_envelopes(site=site, count=20, batch=uuid4(), by=statistician)
    order(4)
    sealed = Envelope.objects.filter(voided_at=None)
    assert [envelope.number for envelope in sealed] == list(range(21, 41))
    assert {envelope.target[3] for envelope in sealed} == {0}
    assert told("Destroy the unused") == {"coordinator", "investigator"}
    with at(1):
        order(4, "dropped")
    assert Envelope.objects.count() == 40

    client = browse("statistician")
    address = f"/envelopes/{sealed[0].batch}/sent/"
    assert address in client.get("/").text
    with at(49 * 60):
        chase_arm_orders()
    assert told("Overdue: print") == {"statistician"}
    client.post(address)
    assert address not in client.get("/").text
    assert list(replay()) == []


def test_a_void_envelope_is_accepted_and_flagged_but_its_treatment_is_not_offered(
    envelope, coordinator, browse
):
    patient = screen(coordinator)
    order(IN_ENVELOPE)
    with at(10):
        assignment = open_envelope(patient, envelope, 5, coordinator)
        assert (assignment.arm, list(assignment.deviations)) == (IN_ENVELOPE, ["void"])
        client = browse("coordinator")
        page = client.get(f"/subjects/{patient}/assignment/").text
        assert "Do not give this treatment" in page and "Deadline to start" not in page
        assert "Checklist and record" not in client.get("/").text
        assert told("Stop the study treatment") == {"coordinator", "investigator"}
        assert_all_agrees()


def test_a_draw_that_nobody_has_seen_is_shown_with_the_warning(drawn, browse):
    with at(5):
        order(ONLINE, lets_finish=True)
        client = browse("coordinator")
        assert "start this treatment" not in client.get(f"/subjects/{drawn}/assignment/").text
        assert "Do not start this treatment" in client.post(f"/subjects/{drawn}/assignment/").text
        assert "Checklist and record" not in client.get(f"/subjects/{drawn}/").text


def test_closing_the_last_active_arm_stops_randomization_until_one_is_resumed(
    envelope, coordinator, statistician, site, browse
):
    for arm in range(2, 8):
        with at(arm):
            order(arm)
    with at(8):
        last = propose(8)
        assert "last open active arm" in browse("statistician").get(f"/arms/orders/{last.pk}/").text
        countersign_order(order=last, **signing("statistician"))
        with pytest.raises(Refused, match="every active arm is suspended"):
            enroll(coordinator)
        with pytest.raises(Refused, match="every active arm is suspended"):
            issue_envelopes(site=site, count=1, batch=uuid4(), by=statistician)
        assert not Envelope.objects.filter(voided_at=None).exists()
        assert "coordinator3" in told("Enrollment is paused")
    with at(9):
        order(3, "open")
        assert enroll(coordinator, age="50").arm in (1, 3)
        assert "coordinator3" in told("Enrollment is open")
    with at(10):
        order(4, "open")
    assert Envelope.objects.filter(voided_at=None).count() == 1
    assert list(replay()) == []


@pytest.mark.usefixtures("boost3")
def test_in_a_trial_of_two_arms_the_board_stops_the_active_one_without_learning_its_letter(
    browse, coordinator
):
    with patch("randomization.actions.assignment.pick", return_value=2):
        subject = randomize(subject=boost3_trial.screen(coordinator), revision=1, by=coordinator).subject
    board = browse("dsmb_member")
    send(board, "/arms/orders/new/", "dsmb_member", arm="active", state="suspended", grounds="Harm")
    countersign_order(order=ArmOrder.objects.get(), **signing("statistician"))
    pages = pages_about_arms(board)
    assert "randomization is stopped" in pages
    assert name_of(2) not in pages and not re.search(r"Arm [AB]\b|arm=[AB]", pages)
    assert "Do not give this treatment" in browse("coordinator").get(f"/subjects/{subject}/").text
    assert told("Stop the study treatment") == {"coordinator", "investigator"}


def test_where_control_has_a_letter_the_board_is_shown_no_list_that_lacks_it(browse):
    ArmCode.objects.create(arm=1, letter="H")
    propose(4, by="statistician")
    pages = pages_about_arms(browse("dsmb_member"))
    assert "Suspend: An active arm" in pages
    assert not re.search(r"Arm [A-H]\b|arm=\w|<option value=.\w", pages)


def test_a_locked_trial_does_not_keep_an_arm_open(user):
    lock_trial(reason="For a report", by=user("data_manager"))
    order(4)
    assert closed_arms() == {4}


def test_the_cut_has_the_changes_but_its_pooled_copy_does_not():
    order(4)
    cut = Cut.unpacked(take_cut(WORKER).packed())
    assert (cut.arm_changes, cut.pooled().arm_changes) == ([ArmChange(4, "suspended", NOW)], [])


@pytest.mark.long
def test_draws_that_race_an_order_fall_wholly_before_it_or_after_it(committing):
    coordinator = User.objects.get(username="coordinator")
    with at(0):
        patients = [screen(coordinator, age=str(20 + number)) for number in range(6)]
    proposed = propose(ONLINE)
    signature = signing("statistician")

    def draw(patient):
        with at(1):
            return randomize(subject=patient, revision=1, by=coordinator)

    def countersign():
        with at(1):
            countersign_order(order=proposed, **signature)

    # Until its arm is closed, this draw gives the second arm.
    with patch("randomization.actions.assignment.SYSTEM_RANDOM.random", return_value=0.24):
        results = at_once([*(lambda patient=patient: draw(patient) for patient in patients), countersign])
    assert not [result for result in results if isinstance(result, Exception)]
    assert not Assignment.objects.filter(sequence__gt=proposed.last_sequence, arm=ONLINE).exists()
    assert_all_agrees()
