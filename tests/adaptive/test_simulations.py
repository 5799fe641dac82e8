import json
import shlex
from datetime import timedelta
from io import StringIO
from uuid import uuid4

import numpy as np
import pytest
from django.core.management import call_command

from adaptive import tasks
from adaptive.actions import simulations
from adaptive.actions.simulations import cancel_simulation, start_forecast, start_simulation
from adaptive.forecast import early_yes, forecast_plan
from adaptive.models import Simulation, SimulationBlock
from adaptive.simulator import outcomes
from adaptive.simulator.question import Question
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.celery import SIMULATIONS, app
from hobit.errors import Refused
from randomization.actions.enrollment import set_enrollment
from randomization.models import EnrollmentState
from tests.helpers import enroll_many

pytestmark = pytest.mark.xdist_group("pymc")
FORM = {"table": "slow_accrual", "scenario": "large", "trials": 10, "seed": 4}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(outcomes, "BLOCK", 4)
    monkeypatch.setattr(simulations, "FORECAST_TRIALS", 8)


@pytest.fixture
def simulation(statistician):
    return start_simulation(
        question=Question(scenario="large"), trials=10, seed=1, request_key=uuid4(), by=statistician
    )


def queued(queue):
    with app.connection_for_write() as broker:
        return broker.default_channel.queue_purge(queue)


def test_blocks_in_any_order_and_delivered_twice_give_what_the_command_gives(browse):
    client = browse("statistician")
    typed = FORM | {
        "request_key": uuid4(),
        "changes": "model = emax\r\nearly_agreement=0.6, 0.7, 0.8",
        "by_score": "on",
    }
    assert [client.post("/simulations/", typed)["Location"] for _ in range(2)] == ["/simulations/1/"] * 2

    for position in (2, 0, 0):
        tasks.simulate_block(1, position)
    assert "2 of 3 blocks" in client.get("/simulations/1/").text
    for position in (1, 1):
        tasks.simulate_block(1, position)

    printed = StringIO()
    [ours] = json.loads(client.get("/simulations/1.json").content)
    call_command("simulate", *shlex.split(Simulation.objects.get().arguments), "--json", stdout=printed)
    assert len(ours.pop("examples")) == 4
    assert [ours] == json.loads(printed.getvalue())
    assert f"{ours['mean_size']:.1f}" in client.get("/simulations/1/").text
    assert not SimulationBlock.objects.exists()


def test_a_cancelled_run_stops_and_keeps_nothing(simulation, statistician, monkeypatch):
    tasks.simulate_block(1, 0)
    cancel_simulation(number=1, by=statistician)
    monkeypatch.setattr(tasks, "store_block", lambda **_: 1 / 0)

    tasks.simulate_block(1, 1)

    assert (Simulation.objects.get().status, SimulationBlock.objects.count()) == ("cancelled", 0)


def test_an_error_in_a_block_ends_the_run_with_a_message(simulation, monkeypatch, browse):
    monkeypatch.setattr("adaptive.simulator.trials.run_block", lambda *_: 1 / 0)
    tasks.simulate_block(1, 0)
    assert "It raised ZeroDivisionError" in browse("statistician").get("/simulations/1/").text


def test_blocks_go_to_their_own_queue_a_few_at_a_time_and_lost_ones_are_asked_for_again(
    committing, statistician, monkeypatch
):
    monkeypatch.setattr(simulations, "QUEUED", 5)
    queued("celery"), queued(SIMULATIONS)

    start_simulation(question=Question(), trials=10, seed=1, request_key=uuid4(), by=statistician)
    tasks.sweep_simulations()
    assert (queued(SIMULATIONS), queued("celery")) == (5, 0)
    tasks.simulate_block(1, 0)
    assert queued(SIMULATIONS) == 1
    tasks.sweep_simulations()
    assert queued(SIMULATIONS) == 5


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"rates": "0.4, <b>"}, "is not a number"),
        ({"changes": "seed=<b>"}, "Cannot change that"),
        ({"trials": 100_001}, "100000"),
    ],
)
def test_a_bad_request_keeps_what_was_typed_and_starts_nothing(typed, message, browse):
    page = browse("statistician").post("/simulations/", FORM | {"request_key": uuid4()} | typed).text

    assert message in page and "<b>" not in page
    assert all(str(value).replace("<b>", "&lt;b&gt;") in page for value in typed.values())
    assert not Simulation.objects.exists()


@pytest.mark.parametrize("who", ["dsmb_member", "data_manager"])
def test_only_the_statistician_forecasts_or_cancels(who, user, simulation):
    with pytest.raises(NotAllowed):
        start_forecast(request_key=uuid4(), by=user(who))
    with pytest.raises(NotAllowed):
        cancel_simulation(number=1, by=user(who))


def test_a_forecast_starts_from_the_live_trial(short_burn_in, coordinator, statistician, user, browse):
    with pytest.raises(Refused, match="ends at 2 subjects"):
        start_forecast(request_key=uuid4(), by=statistician)
    with clock.pretend(clock.now() - timedelta(weeks=3)):
        arms = tuple(assignment.arm for assignment in enroll_many(coordinator, 3))

    plan = forecast_plan()
    start_forecast(request_key=uuid4(), by=statistician)
    for position in range(2):
        tasks.simulate_block(1, position)

    assert (plan.start.arms, plan.start.next_interim, plan.max_subjects) == (arms, 0, 200)
    assert plan.start.arrivals == pytest.approx([-3] * 3, abs=0.01)
    assert (
        f"{100 * Simulation.objects.get().rows[0]['power']:.0f}%"
        in browse("statistician").get("/simulations/").text
    )
    set_enrollment(site=None, state=EnrollmentState.CLOSED, reason="Stopped", by=user("project_manager"))
    assert forecast_plan().max_subjects == 3


def test_a_forecast_learns_the_early_responses_from_those_who_finished():
    responses = np.array([[1, 1], [1, 1], [-1, 1], [1, 0], [2, 2], [0, 0], [1, -1]])

    assert early_yes(responses) == (((1 + 1) / (2 + 3), (1 + 2) / (2 + 2)),)
