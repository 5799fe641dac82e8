"""Start, advance and end the simulations and forecasts that are run from the browser.

Workers run a simulation in blocks of trials. The blocks are added up when the last one arrives.
"""

import secrets
import shlex
from collections.abc import Iterator
from itertools import islice
from typing import Any
from uuid import UUID

from django.conf import settings

from adaptive.forecast import forecast_plan
from adaptive.models import Simulation, SimulationBlock
from adaptive.simulator.definition import load_assumptions
from adaptive.simulator.plan import Plan
from adaptive.simulator.question import Question
from adaptive.simulator.totals import Totals, add_up, beside_published, row_of
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import System, acting, action
from hobit.celery import SIMULATIONS, wake
from hobit.database.locks import transaction_lock
from hobit.database.snapshot import snapshot
from hobit.errors import Refused

MAX_TRIALS = 100_000
FORECAST_TRIALS = 4000
# How many blocks of one simulation are queued at a time. Each block that finishes queues another.
QUEUED = 64


@action
def start_simulation(
    *, question: Question, trials: int, seed: int, request_key: UUID, by: User
) -> Simulation:
    """Start simulating the design. A repeated `request_key` returns the simulation that it first started."""
    require(by, Permission.SIMULATE)
    if not 1 <= trials <= MAX_TRIALS:
        raise Refused(f"Simulate from 1 to {MAX_TRIALS:,} trials a scenario.")
    plans = question.plans(settings.HOBIT_STUDY)
    published = question.published(settings.HOBIT_STUDY)
    return _start(
        plans,
        request_key,
        by,
        is_forecast=False,
        arguments=_command_arguments(question, trials, seed),
        published=[published.get((plan.table, plan.scenario)) for plan in plans],
        trials=trials,
        seed=seed,
    )


def start_forecast(*, request_key: UUID, by: User) -> Simulation:
    """Start simulating the rest of the live trial from today's data."""
    require(by, Permission.SIMULATE)
    # The data are read first, because the action's own transaction is not a snapshot.
    with snapshot():
        plan = forecast_plan()
    with acting(by):
        return _start(
            [plan],
            request_key,
            by,
            is_forecast=True,
            published=[None],
            trials=FORECAST_TRIALS,
            seed=secrets.randbits(32),
        )


@action
def cancel_simulation(*, number: int, by: User) -> None:
    require(by, Permission.SIMULATE)
    if simulation := _lock_if_running(number):
        _end(simulation, Simulation.Status.CANCELLED)


@action
def fail_simulation(*, number: int, problem: str, by: System) -> None:
    if simulation := _lock_if_running(number):
        simulation.problem = problem
        _end(simulation, Simulation.Status.FAILED)


@action
def store_block(*, number: int, position: int, totals: Totals, examples: list[Any], by: System) -> None:
    """Store one block's totals. The last block to arrive, whichever it is, completes the simulation."""
    simulation = _lock_if_running(number)
    if simulation is None:
        return
    SimulationBlock.objects.get_or_create(
        simulation=simulation, position=position, defaults={"totals": totals, "examples": examples}
    )
    if simulation.blocks.count() == simulation.block_count:
        simulation.rows = list(_rows(simulation))
        _end(simulation, Simulation.Status.FINISHED)
    elif position + QUEUED < simulation.block_count:
        wake("adaptive.tasks.simulate_block", number, position + QUEUED, queue=SIMULATIONS)


def queue_blocks(simulation: Simulation) -> None:
    """Queue the first blocks that have no result yet."""
    done = set(simulation.blocks.values_list("position", flat=True))
    remaining = (position for position in range(simulation.block_count) if position not in done)
    for position in islice(remaining, QUEUED):
        wake("adaptive.tasks.simulate_block", simulation.number, position, queue=SIMULATIONS)


def _start(plans: list[Plan], request_key: UUID, by: User, **fields: Any) -> Simulation:
    transaction_lock("simulations")
    if already_started := Simulation.objects.filter(request_key=request_key).first():
        return already_started
    simulation = Simulation.objects.create(
        number=Simulation.objects.count() + 1,
        request_key=request_key,
        started_by=by,
        started_at=clock.now(),
        plans=[plan.as_json() for plan in plans],
        published_trials=load_assumptions(settings.HOBIT_STUDY).published_trials,
        **fields,
    )
    queue_blocks(simulation)
    return simulation


def _command_arguments(question: Question, trials: int, seed: int) -> str:
    """Return the arguments with which `hobit simulate` repeats this simulation."""
    arguments = []
    if question.table:
        arguments += ["--table", question.table]
    if question.rates:
        arguments += ["--rates", _as_argument(question.rates)]
    elif question.scenario:
        arguments += ["--scenario", question.scenario]
    for key, value in question.changes.items():
        arguments += ["--set", f"{key}={_as_argument(value)}"]
    if question.closed_arms:
        arguments += ["--closed-arms", _as_argument(question.closed_arms)]
    if question.balance:
        arguments.append("--balance")
    if question.by_score:
        arguments.append("--score")
    arguments += ["--trials", str(trials), "--seed", str(seed)]
    return shlex.join(arguments)


def _as_argument(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return str(value).lower()


def _rows(simulation: Simulation) -> Iterator[dict[str, Any]]:
    """Add up the blocks into one row of results for each plan."""
    blocks = list(simulation.blocks.order_by("position"))
    blocks_per_plan = len(blocks) // len(simulation.plans)
    for index, (plan, published) in enumerate(zip(simulation.plans, simulation.published, strict=True)):
        start = index * blocks_per_plan
        plan_blocks = blocks[start : start + blocks_per_plan]
        totals = add_up(block.totals for block in plan_blocks)
        row = row_of(Plan.from_json(plan), totals)
        row |= {"seed": simulation.seed, "examples": plan_blocks[0].examples}
        yield beside_published(row, published, simulation.published_trials)


def _lock_if_running(number: int) -> Simulation | None:
    return Simulation.objects.select_for_update(no_key=True).filter(number=number, finished_at=None).first()


def _end(simulation: Simulation, status: Simulation.Status) -> None:
    simulation.status = status
    simulation.finished_at = clock.now()
    simulation.save()
    simulation.blocks.all().delete()
