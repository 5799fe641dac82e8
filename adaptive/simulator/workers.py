"""Spreads blocks over this machine's cores."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, Self, TypeVar

from adaptive.simulator.outcomes import Outcomes, block_sizes
from adaptive.simulator.plan import Plan
from adaptive.simulator.totals import add_up, row_of, totals_of

Result = TypeVar("Result")
# Reduces a block's outcomes to what the caller needs, in the worker, so that little is sent back.
Digest = Callable[[Plan, Outcomes], Result]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """A pool that runs blocks of trials.

    It uses threads, since the engine releases the interpreter's lock. The balancing rule is plain Python and
    does not, so with `balance` it uses processes.
    """

    def __init__(
        self, count: int, *, balance: bool = False, progress: Callable[[str], None] | None = None
    ) -> None:
        self._count = count
        self._progress = progress or (lambda text: None)
        self._pool: Executor
        if balance and count > 1:
            self._pool = ProcessPoolExecutor(
                count,
                mp_context=multiprocessing.get_context("spawn"),
                # Ctrl-C then ends a worker at once, with no traceback.
                initializer=signal.signal,
                initargs=(signal.SIGINT, signal.SIG_DFL),
            )
        else:
            self._pool = ThreadPoolExecutor(count)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._progress("")

    def row(self, plan: Plan, trials: int, seed: int) -> dict[str, Any]:
        """Simulate the plan, and return its operating characteristics."""
        totals = add_up(self.digests(totals_of, plan, trials, seed))
        return row_of(plan, totals) | {"seed": seed}

    def digests(self, digest: Digest[Result], plan: Plan, trials: int, seed: int) -> Iterator[Result]:
        """Simulate the plan, and yield the digest of each block in order.

        Few blocks are under way at a time, so memory does not grow with the trials.
        """
        sizes = block_sizes(trials)
        under_way = deque[Future[Result]]()
        ahead = 2 * self._count
        for block in range(len(sizes) + ahead):
            if block < len(sizes):
                under_way.append(self._pool.submit(_run, digest, plan, seed, block, sizes[block]))
            if block >= ahead:
                self._progress(f"Simulating {plan.scenario}: {(block - ahead) / len(sizes):.0%}")
                yield under_way.popleft().result()


def _run(digest: Digest[Result], plan: Plan, seed: int, block: int, size: int) -> Result:
    # Here, so that a process which only hands out work does not load the engine.
    from adaptive.simulator.trials import run_block

    return digest(plan, run_block(plan, seed, block, size))
