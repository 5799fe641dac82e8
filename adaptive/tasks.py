import logging

from celery.exceptions import SoftTimeLimitExceeded
from django.db import Error, connection

from adaptive.actions.interims import begin_attempt, fail_interim, finish_interim, start_due_interim
from adaptive.actions.simulations import ask_for_blocks, fail_simulation, store_block
from adaptive.engine.double_check import double_check
from adaptive.models import Interim, Simulation
from adaptive.simulator.totals import examples_of, totals_of
from hobit.audit.actions import WORKER
from hobit.celery import INTERIMS, SIMULATIONS, URGENT, is_empty, task, wake
from hobit.database.locks import try_session_lock
from hobit.errors import HobitError

logger = logging.getLogger(__name__)
EXAMPLES = 6


@task(every_seconds=10, queue=URGENT)
def sweep_interims() -> None:
    """Start what is due, and take up again what a lost message or a dead worker left."""
    if start_due_interim(by=WORKER) is None:
        for number in Interim.objects.filter(finished_at=None).values_list("number", flat=True):
            wake("adaptive.tasks.run_interim", number, queue=INTERIMS)


@task(queue=INTERIMS)
def run_interim(number: int) -> None:
    """Samples outside any transaction, so that it holds no lock that a randomization needs."""
    with try_session_lock(f"interim {number}") as claimed:
        interim = begin_attempt(number=number, by=WORKER) if claimed else None
        if interim is None:
            return
        try:
            checked = double_check(*interim.inputs(), seed=interim.seed)
            if not connection.is_usable():
                # The database restarted meanwhile. The result is as good as that of any later attempt.
                connection.close()
            finish_interim(number=number, checked=checked, by=WORKER)
        except (Error, SoftTimeLimitExceeded):
            raise  # The database is away, or time is up. The sweep will try again.
        except Exception as error:
            logger.exception("Interim %s failed", number)
            problem = (
                str(error)
                if isinstance(error, HobitError)
                else f"The analysis raised {type(error).__name__}."
            )
            fail_interim(number=number, problem=problem, by=WORKER)


@task(every_seconds=20, queue=URGENT)
def sweep_simulations() -> None:
    """Ask again for blocks that a lost message or a dead worker left. A busy queue needs no more."""
    running = list(Simulation.objects.filter(finished_at=None))
    if running and is_empty(SIMULATIONS):
        for simulation in running:
            ask_for_blocks(simulation)


@task(queue=SIMULATIONS)
def simulate_block(number: int, position: int) -> None:
    with try_session_lock(f"simulation {number} block {position}") as claimed:
        simulation = Simulation.objects.filter(number=number, finished_at=None).first()
        if not claimed or simulation is None or simulation.blocks.filter(position=position).exists():
            return
        from adaptive.simulator.trials import run_block

        try:
            plan, block, size = simulation.block_at(position)
            outcomes = run_block(plan, simulation.seed, block, size)
            totals, examples = totals_of(plan, outcomes), examples_of(outcomes, 0 if block else EXAMPLES)
        except SoftTimeLimitExceeded:
            fail_simulation(number=number, problem="A block of trials ran out of time.", by=WORKER)
        except Exception as error:
            logger.exception("Simulation %s failed", number)
            fail_simulation(number=number, problem=f"It raised {type(error).__name__}.", by=WORKER)
        else:
            store_block(number=number, position=position, totals=totals, examples=examples, by=WORKER)
