"""The `worker` part: a Celery worker for each queue, so that work on one never waits for another's.

They are forked from one loaded program, and so start at once and share most of their memory.
"""

import gc
import multiprocessing
import os
import signal
import sys
from multiprocessing.connection import wait

import django

from hobit.celery import app
from hobit.config.logs import log_what_python_would_print
from hobit.serving.children import WORKERS, Worker, die_with_parent


def main(options: list[str]) -> None:
    """Run the workers until any one of them ends, so that `hobit serve` then starts them all afresh."""
    django.setup()
    log_what_python_would_print()
    app.loader.import_default_modules()
    # That ran Django's checks, which each worker would otherwise repeat.
    os.environ["CELERY_SKIP_CHECKS"] = "1"
    gc.freeze()

    forking = multiprocessing.get_context("fork")
    processes = [forking.Process(target=_work, args=[worker, options]) for worker in WORKERS]
    for process in processes:
        process.start()
    try:
        for stop_signal in (signal.SIGQUIT, signal.SIGTERM):
            signal.signal(stop_signal, lambda *_: sys.exit())
        wait([process.sentinel for process in processes])
    finally:
        for process in processes:
            if process.pid and process.is_alive():
                os.kill(process.pid, signal.SIGQUIT)


def _work(worker: Worker, options: list[str]) -> None:
    die_with_parent(signal.SIGQUIT)
    os.nice(worker.niceness)
    own_options = [
        f"--hostname={worker.name}@%h",
        f"--queues={worker.queue}",
        f"--concurrency={worker.processes}",
    ]
    app.start(["--quiet", "worker", *options, *own_options])


if __name__ == "__main__":
    main(sys.argv[1:])
