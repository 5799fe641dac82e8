"""The gunicorn settings that `hobit serve` uses."""

import ctypes
import sys
from contextlib import suppress

M_ARENA_MAX = -8

# glibc would keep a heap for each thread, each as large as the heaviest page that it has served.
if sys.platform == "linux":
    with suppress(AttributeError):
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)

# Threads, because a browser opens idle connections that would each hold a plain worker.
worker_class = "hobit.serving.lanes.LanedWorker"
workers = 2
# For each kind of request: see `lanes`.
threads = 4
timeout = 120
graceful_timeout = 3
control_socket_disable = True
# Workers are forked from a loaded application, and so share its memory and start at once.
preload_app = True
