"""Work that hangs, for a real worker."""

import os
import signal
import time
from contextlib import suppress
from unittest.mock import patch

from adaptive import tasks
from adaptive.engine.double_check import DoubleCheck, analyze_with
from adaptive.models import Interim
from hobit import celery

with patch.object(celery, "GRACE_SECONDS", 1):

    @celery.task(limit_seconds=1)
    def hang_stubbornly():
        while True:
            with suppress(Exception):
                time.sleep(60)


@celery.task()
def keep_busy():
    time.sleep(600)


def freeze_the_first_time(subjects, design, *, seed):
    if Interim.objects.get().attempts == 1:
        os.kill(os.getpid(), signal.SIGSTOP)
    analysis = analyze_with("fast", subjects, design, final=False, seed=seed)
    return DoubleCheck(analysis, analysis)


tasks.double_check = freeze_the_first_time
