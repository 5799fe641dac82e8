"""The supervisor's one search for suspended processes, which decides whether the watchdogs look closer."""

import subprocess

import psutil

from hobit.serving.watchdog import is_any_descendant_stopped
from tests.helpers import eventually


def test_a_suspended_grandchild_is_found():
    with subprocess.Popen(["sh", "-c", "sleep 60 & wait"]) as child:
        [grandchild] = eventually(psutil.Process(child.pid).children, 10)
        try:
            assert not is_any_descendant_stopped()
            grandchild.suspend()
            eventually(is_any_descendant_stopped, 10)
        finally:
            grandchild.kill()
