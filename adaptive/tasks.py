"""The workers' tasks that run interims and simulations, and the sweeps that recover lost work."""

import logging

from celery.exceptions import SoftTimeLimitExceeded
from django.db import Error, connection

from adaptive.actions.interims import begin_attempt, fail_interim, finish_interim, start_due_interim
from adaptive.actions.simulations import fail_simulation, queue_blocks, store_block
from adaptive.actions.vectors import send_reminders
from adaptive.engine.double_check import double_check
from adaptive.evidence.gathering import gather_evidence, sources_of
from adaptive.models import Interim, Simulation
from adaptive.simulator.totals import examples_of, totals_of
from hobit.audit.actions import WORKER
from hobit.celery import INTERIMS, SIMULATIONS, URGENT, is_empty, task, wake
from hobit.database.locks import try_session_lock
from hobit.errors import HobitError

logger = logging.getLogger(__name__)
# How many of a plan's virtual trials are kept, to be drawn as examples.
EXAMPLES = 6


@task(every_seconds=10, queue=URGENT)
def sweep_interims() -> None:
    """Start the interim that is due, or queue again one that a lost message or a dead worker left."""
    if start_due_interim(by=WORKER) is None:
        for number in Interim.objects.filter(finished_at=None).values_list("number", flat=True):
            wake("adaptive.tasks.run_interim", number, queue=INTERIMS)


@task(queue=INTERIMS)
def run_interim(number: int) -> None:
    """Analyze the interim with both engines, and store the result.

    Sampling runs outside any transaction, so that it holds no lock that a randomization needs.
    """
    with try_session_lock(f"interim {number}") as claimed:
        if not claimed:
            return
        interim = begin_attempt(number=number, by=WORKER)
        if interim is None:
            return
        try:
            subjects, design = interim.inputs()
            checked = double_check(subjects, design, seed=interim.seed)
            evidence = gather_evidence(sources_of(interim), checked)
            if not connection.is_usable():
                # The database restarted meanwhile. The result is as good as that of any later attempt.
                connection.close()
            finish_interim(number=number, checked=checked, evidence=evidence, by=WORKER)
        except (Error, SoftTimeLimitExceeded):
            raise  # The database is away, or time is up. The sweep will try again.
        except Exception as error:
            logger.exception("Interim %s failed", number)
            if isinstance(error, HobitError):
                problem = str(error)
            else:
                problem = f"The analysis raised {type(error).__name__}."
            fail_interim(number=number, problem=problem, by=WORKER)


@task(every_seconds=600, queue=URGENT)
def chase_held_interims() -> None:
    """Remind the statistician of each held vector whose deadline is near or past."""
    send_reminders(by=WORKER)


@task(every_seconds=20, queue=URGENT)
def sweep_simulations() -> None:
    """Once the queue is empty, queue again the blocks that a lost message or a dead worker left."""
    running = list(Simulation.objects.filter(finished_at=None))
    if running and is_empty(SIMULATIONS):
        for simulation in running:
            queue_blocks(simulation)


@task(queue=SIMULATIONS)
def simulate_block(number: int, position: int) -> None:
    """Run one block of virtual trials and store its totals, unless that is done or no longer wanted."""
    with try_session_lock(f"simulation {number} block {position}") as claimed:
        simulation = Simulation.objects.filter(number=number, finished_at=None).first()
        if not claimed or simulation is None or simulation.blocks.filter(position=position).exists():
            return
        # Imported here because it loads the engine, which the scheduler and other workers do not need.
        from adaptive.simulator.trials import run_block

        try:
            plan, block, size = simulation.block_at(position)
            outcomes = run_block(plan, simulation.seed, block, size)
            totals = totals_of(plan, outcomes)
            examples = examples_of(outcomes, EXAMPLES if block == 0 else 0)
        except SoftTimeLimitExceeded:
            fail_simulation(number=number, problem="A block of trials ran out of time.", by=WORKER)
        except Exception as error:
            logger.exception("Simulation %s failed", number)
            fail_simulation(number=number, problem=f"It raised {type(error).__name__}.", by=WORKER)
        else:
            store_block(number=number, position=position, totals=totals, examples=examples, by=WORKER)
