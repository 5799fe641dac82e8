"""Makes one fault happen, and undoes a freeze or a full disk when its time is up."""

import signal
import time
from contextlib import suppress
from random import Random
from threading import Event, Thread

import psutil
import redis

from hobit.config import environment
from tests.operations.faults.plan import DROP, FULL_DISK, KILL
from tests.operations.faults.wire import CUTS

END_SESSIONS = (
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
    "WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()"
)


class Injector:
    def __init__(self, trial, disk, wire):
        self.trial = trial
        self.disk = disk
        self.wire = wire
        # As (start, end), and as instants. A wait that meets one of these is reported apart.
        self.web_freezes = []
        self.web_kills = []
        self._holds = {}
        self._is_over = Event()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._is_over.set()
        for hold in self._holds.values():
            hold.join()

    def wait_for_holds(self, stop):
        for hold in self._holds.values():
            while hold.is_alive() and not stop.is_set():
                hold.join(0.1)

    def is_holding(self, part):
        return part in self._holds and self._holds[part].is_alive()

    def inject(self, fault, family):
        """False if there was nothing to hit, so that it does not count."""
        random = Random(fault.seed)
        if fault.kind == FULL_DISK:
            return self._fill_disk(fault)
        if fault.kind == DROP:
            return self._drop(fault.part, random)
        victims = _victims(family, fault.reach, random)
        if fault.kind == KILL:
            return self._kill(fault, victims)
        return self._freeze(fault, victims)

    def _kill(self, fault, victims):
        if not _signal(victims, signal.SIGKILL):
            return False
        if fault.part == "web":
            self.web_kills.append(time.monotonic())
        return True

    def _freeze(self, fault, victims):
        start = time.monotonic()

        def thaw():
            _signal(victims, signal.SIGCONT)
            if fault.part == "web":
                self.web_freezes.append((start, time.monotonic()))

        if not _signal(victims, signal.SIGSTOP):
            return False
        self._hold(fault, thaw)
        return True

    def _fill_disk(self, fault):
        if not self.disk.fill():
            self.disk.free()
            return False
        self._hold(fault, self.disk.free)
        return True

    def _hold(self, fault, undo):
        """In a thread of its own, so that it ends on time even if the next fault gets stuck behind it."""

        def hold():
            self._is_over.wait(fault.seconds)
            undo()

        self._holds[fault.part] = Thread(target=hold)
        self._holds[fault.part].start()

    def _drop(self, part, random):
        if part == "browser":
            return self.wire.cut(random.choice(CUTS), seconds=0.5)
        if part == "postgres":
            return bool(self.trial.glimpse(END_SESSIONS))
        path = environment.socket_folder(self.trial.home) / "redis.sock"
        if not path.exists():
            return False
        client = redis.Redis(unix_socket_path=str(path), socket_timeout=1, retry=None)
        with suppress(redis.RedisError), client:
            return sum(client.client_kill_filter(_type=kind) for kind in ("normal", "pubsub")) > 0
        return False


def _victims(family, reach, random):
    if reach == "master":
        return family[:1]
    if reach == "child":
        return [random.choice(family[1:] or family)]
    return family


def _signal(victims, number):
    """psutil signals nobody if the process has gone and another has its number."""
    reached = False
    for victim in victims:
        with suppress(psutil.NoSuchProcess):
            victim.send_signal(number)
            reached = True
    return reached
