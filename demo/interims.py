"""Runs the demo's past interims when they fell due, with both engines, so that their vectors steer it."""

import multiprocessing
import signal
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from typing import Self

from adaptive.actions.interims import begin_attempt, finish_interim, start_due_interim
from adaptive.design import design_of
from adaptive.engine.double_check import double_check, load_engines
from adaptive.evidence.gathering import gather_evidence, sources_of
from adaptive.schedule import next_due_at
from hobit import clock
from hobit.audit.actions import WORKER
from hobit.trial.study import current_study


class Interims:
    """Runs interims in another process, where the engines load while subjects are being entered.

    The engines' memory is given back when that process ends.
    """

    def __init__(self, *, expected: bool) -> None:
        self._engines = ProcessPoolExecutor(
            max_workers=1,
            mp_context=multiprocessing.get_context("spawn"),
            # Ctrl-C ends that process at once, with no traceback.
            initializer=signal.signal,
            initargs=(signal.SIGINT, signal.SIG_DFL),
        )
        if expected:
            self._engines.submit(load_engines, design_of(current_study()))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._engines.shutdown(cancel_futures=True)

    def run_until(self, at: datetime) -> None:
        """Run the next interim, if it falls due by `at`."""
        with clock.pretend(at):
            due_at = next_due_at()
        if due_at is None or due_at > at:
            return
        with clock.pretend(due_at):
            interim = start_due_interim(by=WORKER)
            if interim is None:
                return
            begin_attempt(number=interim.number, by=WORKER)
            checked = self._engines.submit(double_check, *interim.inputs(), seed=interim.seed).result()
            evidence = self._engines.submit(gather_evidence, sources_of(interim), checked).result()
            finish_interim(number=interim.number, checked=checked, evidence=evidence, by=WORKER)
