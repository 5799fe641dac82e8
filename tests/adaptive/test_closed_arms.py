"""Closed arms in the two commands, the simulator and the forecast."""

import json
import shlex
from io import StringIO
from uuid import uuid4

import pytest
from django.conf import settings
from django.core.management import call_command

from adaptive import tasks
from adaptive.engine import fast
from adaptive.forecast import forecast_plan
from adaptive.models import Simulation
from adaptive.simulator.plan import Plan
from adaptive.simulator.question import Question
from adaptive.simulator.trials import run_block
from hobit.audit.actions import WORKER
from hobit.errors import Refused
from randomization.actions.assignment import publish_vector
from tests.adaptive.engine.examples import REFERENCES
from tests.helpers import enroll_many
from tests.randomization.orders import order

pytestmark = pytest.mark.xdist_group("pymc")
ANALYZE = ("analyze", str(REFERENCES / "final-plateau.csv"), "--engine", "fast", "--final")


@pytest.fixture(autouse=True)
def fewer_imputations(monkeypatch):
    monkeypatch.setattr(fast, "ATTEMPTS", [(1, 32)])


def printed(*arguments):
    output = StringIO()
    call_command(*arguments, stdout=output)
    return output.getvalue()


def test_analyze_leaves_closed_arms_out_of_the_choice_and_prints_the_contrasts():
    result = json.loads(printed(*ANALYZE, "--closed-arms", "6, 5", "--json"))
    text = printed(*ANALYZE, "--closed-arms", "6, 5")

    assert result["closed_arms"] == [5, 6]
    assert result["best_arm"] not in (5, 6)
    assert [arm["allocation"] > 0 for arm in result["arms"]] == [True] * 4 + [False] * 2 + [True] * 2
    assert "\nClosed arms: 5 (" in text
    last_line = text.splitlines()[-1]
    assert "({lower:.3f} to {upper:.3f})".format(**result["arms"][-1]) in last_line
    contrast = result["contrasts"][-1]
    assert "{estimate:+.3f} ({lower:+.3f} to {upper:+.3f})".format(**contrast["risk_difference"]) in last_line
    assert last_line.endswith(
        "{estimate:#.3g} ({lower:#.3g} to {upper:#.3g})".format(**contrast["odds_ratio"])
    )


def test_analyze_says_so_when_no_arm_is_open():
    text = printed(*ANALYZE, "--closed-arms", "2,3,4,5,6,7,8")

    assert "Best arm: none\nDecision: no_success" in text
    assert "Warning: Every active arm is closed" in text


@pytest.mark.parametrize("command", [ANALYZE, ("simulate",)], ids=["analyze", "simulate"])
@pytest.mark.parametrize(
    ("typed", "message"),
    [("1", "Arm 1 is control"), ("3,9", "Arm 9 cannot"), ("high", "'high' is not"), ("3.5", "'3.5' is not")],
)
def test_a_list_that_is_not_of_active_arms_is_refused(command, typed, message):
    with pytest.raises(Refused, match=message):
        printed(*command, "--closed-arms", typed)


def test_a_trial_with_no_open_arm_or_no_adaptation_is_not_simulated():
    with pytest.raises(Refused, match="Every active arm is closed"):
        printed("simulate", "--closed-arms", "2,3,4,5,6,7,8")
    with pytest.raises(Refused, match="fixed trial"):
        printed("simulate", "--closed-arms", "2", "--table", "two_arm")


@pytest.mark.parametrize("options", [[], ["--balance", "--workers", "1"]], ids=["by vector", "by balance"])
def test_a_simulated_trial_never_uses_or_picks_a_closed_arm(options):
    rates = "0.2,0.9,0.2,0.2,0.2,0.8,0.2,0.9"

    [row] = json.loads(
        printed("simulate", "--rates", rates, "--closed-arms", "2,8", "--trials", "10", "--json", *options)
    )

    assert row["closed_arms"] == [2, 8]
    for figure in ("mean_enrolled", "p_ranked_best", "p_selected"):
        assert (row[figure][1], row[figure][7]) == (0, 0)
    assert row["p_true_best_selected"] == row["p_selected"][5] > 0.5


def test_a_closed_arms_places_in_the_burn_in_go_to_the_others_and_the_published_figures_do_not_apply():
    question = Question(scenario="none", closed_arms=(2, 8))

    [plan] = question.plans(settings.HOBIT_STUDY)

    assert plan.rule.quotas == (11, 0, 9, 9, 8, 8, 8, 0)
    assert Plan.from_json(json.loads(json.dumps(plan.as_json()))) == plan
    assert question.published(settings.HOBIT_STUDY) == {}


def test_the_page_closes_arms_as_the_command_does(browse):
    client = browse("statistician")
    typed = {"table": "expected", "scenario": "large", "trials": 4, "seed": 4, "closed_arms": "8; 3"}

    client.post("/simulations/", typed | {"request_key": uuid4()})
    tasks.simulate_block(1, 0)

    simulation = Simulation.objects.get()
    [row] = json.loads(printed("simulate", *shlex.split(simulation.arguments), "--json"))
    assert row["closed_arms"] == [3, 8]
    assert row["mean_enrolled"] == simulation.rows[0]["mean_enrolled"]
    assert client.get("/simulations/1/").context["closed_arms"][-1] == "2.5 ATA + NBH"


def test_a_forecast_never_allocates_to_or_picks_an_arm_that_is_closed_today(short_burn_in, coordinator):
    enroll_many(coordinator, 2)
    publish_vector(shares=[0.2, 0, 0, 0, 0, 0, 0, 0.8], source="Earlier", by=WORKER)
    enroll_many(coordinator, 3)
    order(8)

    plan = forecast_plan()
    ended = run_block(plan, 1, 0, 20).endings

    assert (plan.design.closed_arms, plan.start.shares[7]) == ((8,), 0)
    assert (ended.enrolled[:, 7] == plan.start.arms.count(8)).all()
    assert (ended.enrolled.sum(axis=1) >= 53).all()
    assert 8 not in ended.best_arm
    order(8, "open")
    assert forecast_plan().design.closed_arms == ()
