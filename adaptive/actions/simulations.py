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

MOST_TRIALS = 100_000
FORECAST_TRIALS = 4000
# Blocks of one simulation that are queued at a time. Each that finishes asks for another.
QUEUED = 64


@action
def start_simulation(
    *, question: Question, trials: int, seed: int, request_key: UUID, by: User
) -> Simulation:
    require(by, Permission.SIMULATE)
    if not 1 <= trials <= MOST_TRIALS:
        raise Refused(f"Simulate from 1 to {MOST_TRIALS:,} trials a scenario.")
    plans, published = question.plans(settings.HOBIT_STUDY), question.published(settings.HOBIT_STUDY)
    return _start(
        plans,
        request_key,
        by,
        is_forecast=False,
        arguments=shlex.join([*_arguments(question), "--trials", str(trials), "--seed", str(seed)]),
        published=[published.get((plan.table, plan.scenario)) for plan in plans],
        trials=trials,
        seed=seed,
    )


def start_forecast(*, request_key: UUID, by: User) -> Simulation:
    require(by, Permission.SIMULATE)
    # Read before the action's own transaction, which is no snapshot.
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
    if simulation := _running(number):
        _end(simulation, Simulation.Status.CANCELLED)


@action
def fail_simulation(*, number: int, problem: str, by: System) -> None:
    if simulation := _running(number):
        simulation.problem = problem
        _end(simulation, Simulation.Status.FAILED)


@action
def store_block(*, number: int, position: int, totals: Totals, examples: list[Any], by: System) -> None:
    """The last block to arrive, whichever it is, completes the simulation."""
    simulation = _running(number)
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


def ask_for_blocks(simulation: Simulation) -> None:
    done = set(simulation.blocks.values_list("position", flat=True))
    for position in islice((each for each in range(simulation.block_count) if each not in done), QUEUED):
        wake("adaptive.tasks.simulate_block", simulation.number, position, queue=SIMULATIONS)


def _start(plans: list[Plan], request_key: UUID, by: User, **fields: Any) -> Simulation:
    transaction_lock("simulations")
    if sent_before := Simulation.objects.filter(request_key=request_key).first():
        return sent_before
    simulation = Simulation.objects.create(
        number=Simulation.objects.count() + 1,
        request_key=request_key,
        started_by=by,
        started_at=clock.now(),
        plans=[plan.as_json() for plan in plans],
        published_trials=load_assumptions(settings.HOBIT_STUDY).published_trials,
        **fields,
    )
    ask_for_blocks(simulation)
    return simulation


def _arguments(question: Question) -> Iterator[str]:
    if question.table:
        yield from ("--table", question.table)
    if question.rates:
        yield from ("--rates", _typed(question.rates))
    elif question.scenario:
        yield from ("--scenario", question.scenario)
    for key, value in question.changes.items():
        yield from ("--set", f"{key}={_typed(value)}")
    yield from ["--balance"] * question.balance + ["--score"] * question.by_score


def _typed(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value).lower()


def _rows(simulation: Simulation) -> Iterator[dict[str, Any]]:
    blocks = list(simulation.blocks.order_by("position"))
    each = len(blocks) // len(simulation.plans)
    for index, (plan, published) in enumerate(zip(simulation.plans, simulation.published, strict=True)):
        own = blocks[index * each : (index + 1) * each]
        row = row_of(Plan.from_json(plan), add_up(block.totals for block in own))
        row |= {"seed": simulation.seed, "examples": own[0].examples}
        yield beside_published(row, published, simulation.published_trials)


def _running(number: int) -> Simulation | None:
    return Simulation.objects.select_for_update(no_key=True).filter(number=number, finished_at=None).first()


def _end(simulation: Simulation, status: Simulation.Status) -> None:
    simulation.status, simulation.finished_at = status, clock.now()
    simulation.save()
    simulation.blocks.all().delete()
