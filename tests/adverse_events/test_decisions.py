"""The executive committee's decision takes effect on one confirmation, under a clock."""

from datetime import timedelta

import pytest

from adverse_events.actions.decisions import carry_out, refer_back
from adverse_events.tasks import chase_clocks
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Role
from hobit.errors import Refused
from randomization.actions.enrollment import set_enrollment
from randomization.models import EnrollmentState
from randomization.state import Enrollment
from regulatory.reconsent.models import ReconsentOrder
from tests.adverse_events.cast import RELATED, told
from tests.helpers import enroll, inputs_of

LEADERS = ["principal_investigator", "project_manager"]


def decided(cast, decision):
    cast.reach("executive")
    return cast.take("decide", decision=decision)


@pytest.mark.parametrize("role", LEADERS)
@pytest.mark.parametrize(("decision", "state"), [("pause", "paused"), ("stop", "closed")])
def test_one_confirmation_pauses_or_closes_enrollment(decision, state, role, cast, browse, coordinator):
    case = decided(cast, decision)
    assert told("decision for you to carry out") == LEADERS and Enrollment.now().state() == "open"
    client = browse(role)
    address = f"{case.address}decision/"
    assert address in client.get("/").text
    seen = inputs_of(client.get(address))
    assert client.post(address, seen).status_code == 302
    assert Enrollment.now().state() == state and "action" not in cast.running()
    assert len(told(f"Enrollment is {state}")) == 6
    with pytest.raises(Refused, match=state):
        enroll(coordinator, age="44")
    assert "carried out or replaced already" in client.post(address, seen).text


def test_one_confirmation_starts_consent_again(cast, user, browse):
    case = decided(cast, "consent")
    assert not ReconsentOrder.objects.exists()
    carry_out(case=case, decision="consent", by=user("principal_investigator"))
    assert case.code in ReconsentOrder.objects.get().reason
    assert "revised" in browse("coordinator").get(f"/subjects/{cast.subject}/").text


def test_the_sites_are_not_told_of_a_pause_that_has_not_happened(cast, user):
    case = decided(cast, "pause")
    with pytest.raises(Refused, match="First carry out"):
        cast.take("notify")
    carry_out(case=case, decision="pause", by=user("project_manager"))
    assert cast.take("notify").stage == "irb"


def test_a_decision_that_nobody_confirms_goes_back_to_the_committee_as_overdue(cast):
    running = decided(cast, "pause").clocks.get(kind="action")
    with clock.pretend(running.started_at + timedelta(hours=25)):
        chase_clocks()
    assert told("Overdue: carrying out") == sorted([*LEADERS, "dsmb_liaison", "executive", "medical_monitor"])


def test_only_those_with_authority_confirm_and_only_the_decision_that_stands(cast, user):
    case = decided(cast, "pause")
    for role in set(Role.values) - set(LEADERS):
        with pytest.raises(NotAllowed):
            carry_out(case=case, decision="pause", by=user(role))
    with pytest.raises(Refused, match="replaced"):
        carry_out(case=case, decision="stop", by=user("project_manager"))
    assert Enrollment.now().state() == "open"


def test_a_pause_does_not_reopen_a_closed_trial(cast, user):
    manager = user("project_manager")
    set_enrollment(site=None, state=EnrollmentState.CLOSED, reason="Futile", by=manager)
    carry_out(case=decided(cast, "pause"), decision="pause", by=manager)
    assert Enrollment.now().state() == "closed" and "action" not in cast.running()


def test_a_change_to_the_protocol_is_a_task_that_needs_a_reference_and_holds_up_no_notice(cast, user):
    case = decided(cast, "protocol")
    cast.take("notify")
    with pytest.raises(Refused, match="reference"):
        carry_out(case=case, decision="protocol", by=user("project_manager"))
    assert "amendment" in cast.running()
    carry_out(case=case, decision="protocol", text="Amendment 3", by=user("project_manager"))
    assert "amendment" not in cast.running()


def test_a_decision_can_be_referred_back_with_a_reason(cast, user):
    case = decided(cast, "stop")
    with pytest.raises(Refused, match="why"):
        refer_back(case=case, decision="stop", text="", by=user("project_manager"))
    refer_back(case=case, decision="stop", text="The minutes say pause.", by=user("project_manager"))
    assert cast.case.stage == "executive" and "decision" in cast.running() and "action" not in cast.running()
    assert told("committee's decision") == ["dsmb_liaison"] * 2 + ["executive"] * 2


def test_a_follow_up_does_not_lose_a_decision_and_a_withdrawal_ends_it(cast):
    deadline = decided(cast, "pause").clocks.get(kind="action").due_at
    cast.amend(ae_outcome="resolving")
    cast.take("forward")
    case = cast.take("rule", ruling=RELATED)
    assert (case.pending_decision, case.clocks.get(kind="action", stopped_at=None).due_at) == (
        "pause",
        deadline,
    )
    assert cast.take("withdraw").pending_decision == "" and cast.running() == []
    cast.take("restore")
    cast.take("forward")
    assert cast.take("rule", ruling=RELATED).stage == "executive"


def test_a_follow_up_suspends_the_committees_clock_and_does_not_restart_it(cast):
    first = cast.reach("executive").clocks.get(kind="decision")
    with clock.pretend(first.started_at + timedelta(hours=47)):
        cast.amend(ae_outcome="resolving")
    assert told("being reviewed again") == ["executive"]
    with clock.pretend(first.started_at + timedelta(hours=100)):
        cast.take("forward")
        resumed = cast.take("rule", ruling=RELATED).clocks.get(kind="decision")
        assert (resumed.stopped_at, resumed.due_at - clock.now()) == (None, timedelta(hours=1))
