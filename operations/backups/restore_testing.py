"""Once a week, takes a backup and restores that very file into a scratch folder.

The server has no private key, so the file is also encrypted to a one-time key that lives only in memory.
"""

import logging
import os
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

from django.conf import settings

from hobit import clock
from hobit.audit import key as audit_key
from hobit.audit.actions import WORKER
from hobit.embedded import services
from hobit.errors import HobitError
from hobit.trial.models import Trial
from operations.backups.actions import record_restore_test
from operations.backups.encryption import PrivateKey
from operations.backups.models import Backup
from operations.backups.nightly import back_up_to_folder, describe_error
from operations.backups.selectors import current_nightly_failure, last_restore_test

RESTORE_TEST_EVERY = timedelta(days=7)
RETRY_AFTER = timedelta(days=1)
LONGEST_SECONDS = 3000
# Nothing else is passed on, so that the copy cannot reach the trial's database, broker, mail or archive.
PASSED_ON = ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH", "HOME", "LANG", "LC_ALL", audit_key.VARIABLE)

logger = logging.getLogger("hobit.backups")


def scratch_folder() -> Path:
    return Path(settings.HOBIT_HOME) / "restore-test"


def run_restore_test_if_due() -> None:
    """Run and record a restore test if one is due. Hold the lock "nightly backup"."""
    # A worker that was killed may have left one.
    services.discard(scratch_folder())
    if not _is_due():
        return
    file_name = ""
    problem = ""
    try:
        key = PrivateKey.generate()
        backup = back_up_to_folder(Trial.objects.get(), clock.now(), one_time_key=key)
        file_name = backup.file_name
        _restore_in_scratch(settings.HOBIT_BACKUPS / file_name, key)
    except Exception as error:
        logger.exception("The restore test failed")
        problem = describe_error(error)
    finally:
        services.discard(scratch_folder())
    record_restore_test(file_name=file_name, problem=problem, by=WORKER)


def _is_due() -> bool:
    # While no backup can be written there is nothing to test, and that has its own alarm.
    if current_nightly_failure() or not Backup.objects.filter(nightly=True).exists():
        return False
    last = last_restore_test()
    if last is None:
        return True
    interval = RETRY_AFTER if last.problem else RESTORE_TEST_EVERY
    return clock.now() - last.finished_at >= interval


def _restore_in_scratch(file: Path, key: PrivateKey) -> None:
    """Restore the file with the real command. That starts no worker, so the copy sends no email."""
    scratch = scratch_folder()
    scratch.mkdir(mode=0o700)
    variables = {name: os.environ[name] for name in PASSED_ON if name in os.environ}
    program = ["nice", sys.executable, "-P", "-c", "from hobit.cli import main; main()"]
    try:
        result = subprocess.run(
            [*program, "restore", str(file), "--key", "/dev/stdin"],
            input=str(key),
            capture_output=True,
            text=True,
            cwd=scratch,
            env=variables | {"HOBIT_HOME": str(scratch), "TMPDIR": str(scratch)},
            timeout=LONGEST_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise HobitError(f"The restore took longer than {LONGEST_SECONDS // 60} minutes.") from None
    if result.returncode:
        raise HobitError(_cause(result.stderr))


def _cause(error_output: str) -> str:
    """Return only the error's heading. The lines under it can name a subject, and the reader is blinded."""
    if "does not verify" in error_output:
        return "Its audit trail or its randomization does not verify."
    if not error_output.strip() or "Traceback" in error_output:
        return "The restore stopped unexpectedly."
    return error_output.strip().splitlines()[0]
