"""One run: the faults of a plan, on a served trial, while the staff work. Only `hobit serve` restarts things.

The seed fixes the faults and their order. Where in a request each one lands is up to the machine.
"""

import time
from collections import Counter
from contextlib import contextmanager
from random import Random
from threading import Event

from tests.helpers import eventually
from tests.operations.faults.disk import fillable_disk
from tests.operations.faults.injector import Injector
from tests.operations.faults.plan import LONG_FREEZE
from tests.operations.faults.report import Report
from tests.operations.faults.shift import STAFF, Shift
from tests.operations.faults.wire import Wire
from tests.operations.served import Served
from tests.operations.staff import stored

# The first interim falls due at nine subjects, and there is room for all who come.
AMENDMENTS = {
    "burn_in = 11": "burn_in = 2",
    "burn_in = 6": "burn_in = 1",
    "max_subjects = 200": "max_subjects = 2000",
}
VERIFIERS = ("verify_audit", "verify_randomization", "verify_status")
# A fault whose target is down or frozen lets up to this many later ones go first.
OVERTAKING = 10
# After this many faults the staff get some work done. The faults in between overlap recovery.
BURST = 8
RECOVERY_SECONDS = 180


@contextmanager
def fault_run(folder, study_folder, study):
    trial = Served(folder, study_folder)
    with fillable_disk(trial) as disk, trial:
        yield Run(trial, disk, study)


class Run:
    def __init__(self, trial, disk, study):
        self.trial = trial
        self.disk = disk
        self.study = study
        self.parts = trial.parts()
        self.landed = Counter()
        self.problems = []
        # Set it to end the faults early.
        self.stop = Event()

    @contextmanager
    def staff_at_work(self, envelopes):
        with Wire(self.trial.address) as wire:
            self.shift = Shift(self.trial, wire.address, self.study, envelopes)
            self.injector = Injector(self.trial, self.disk, wire)
            # The injector leaves first, and thaws everything, or the staff could not finish.
            with self.shift, self.injector:
                started = time.monotonic()
                yield
                self.injector.wait_for_holds(self.stop)
                self.seconds = time.monotonic() - started

    def inject(self, faults, after_each=lambda: None):
        waiting = list(faults)
        last_landing = time.monotonic()
        while waiting and not self.stop.is_set():
            if fault := next(filter(self._lands, waiting[:OVERTAKING]), None):
                waiting.remove(fault)
                self.landed[fault.kind, fault.part] += 1
                after_each()
                time.sleep(fault.gap)
                if self.landed.total() % BURST == 0:
                    self.shift.wait_for_writes(len(STAFF), 30, self.stop)
                last_landing = time.monotonic()
            elif time.monotonic() > last_landing + RECOVERY_SECONDS:
                self.problems.append(f"The run ended early, as {waiting[0].part} did not come back.")
                return
            else:
                time.sleep(0.2)

    def _lands(self, fault):
        if self.stop.is_set() or self.injector.is_holding(fault.part):
            return False
        if fault.kind == LONG_FREEZE:
            # On a system that works, or it would hold up nobody.
            self.shift.wait_for_writes(len(STAFF), 30, self.stop)
        # Found before aiming, because finding them takes as long as a request does.
        family = self.trial.families().get(fault.part)
        if fault.part in self.parts and not family:
            return False
        if fault.is_aimed:
            self.shift.wait_for_randomize(10 if fault.kind == LONG_FREEZE else 0.6)
            time.sleep(Random(fault.seed).uniform(0, 0.1))
        if fault.kind == LONG_FREEZE:
            # The wait was long, and there may be new children.
            family = self.trial.families().get(fault.part, [])
        return self.injector.inject(fault, family)

    def recover(self):
        """Waits for the system to mend itself. Then the statistician settles what is left to settle."""
        deadline = time.monotonic() + RECOVERY_SECONDS
        while self._ailments() and time.monotonic() < deadline:
            time.sleep(1)
        self.problems += self._ailments()
        try:
            self.shift.settle()
        except AssertionError as complaint:
            self.problems.append(f"The statistician could not settle a patient: {complaint}")

    def _ailments(self):
        running = self.trial.families()
        found = [f"{part} did not come back." for part in self.parts if part not in running]
        if health := self.trial.health():
            found.append(f"/health/ still says: {health}")
        return found

    def report(self):
        eventually(lambda: self.trial.glimpse("SELECT 1"))
        [(superseded,)] = self.trial.query(
            "SELECT count(*) FROM randomization_assignment WHERE subject_id IS NULL AND envelope_id IS NULL"
        )
        return Report(
            landed=self.landed,
            seconds=self.seconds,
            disk=self.disk.description,
            told=self.shift.told,
            stored=stored(self.trial.query, self.study),
            superseded=superseded,
            waits=self.shift.waits,
            web_freezes=self.injector.web_freezes,
            web_kills=self.injector.web_kills,
            verified=self.verify(),
            problems=[*self.shift.complaints, *self.problems],
        )

    def verify(self):
        """By command: why it failed, or nothing."""
        found = {}
        for command in VERIFIERS:
            result = self.trial.run(command)
            found[command] = f"exit {result.returncode}: {result.stderr.strip()}" if result.returncode else ""
        return found
