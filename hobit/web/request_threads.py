"""The web server's threads. One that must wait long can leave the pool, and a new one takes its place."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from queue import SimpleQueue
from typing import Any

from django.db import connections

_this_thread = threading.local()


class RequestThreads(Executor):
    """A pool that always has `size` threads for new requests, however many others have left it."""

    def __init__(self, size: int) -> None:
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = SimpleQueue()
        for _ in range(size):
            self.add_thread()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._jobs.put((future, partial(function, *args, **kwargs)))
        return future

    def add_thread(self) -> None:
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        _this_thread.pool = self
        while _this_thread.pool is self:
            future, job = self._jobs.get()
            _run(future, job)
        connections.close_all()


def leave_thread_pool() -> None:
    """Have this thread finish its request outside the pool and then end, and start another in its place.

    Under a web server other than `hobit serve` this does nothing.
    """
    pool = getattr(_this_thread, "pool", None)
    if pool is not None:
        pool.add_thread()
        _this_thread.pool = None


def _run(future: Future[Any], job: Callable[[], Any]) -> None:
    if not future.set_running_or_notify_cancel():
        return
    try:
        result = job()
    except BaseException as error:
        future.set_exception(error)
    else:
        future.set_result(result)
