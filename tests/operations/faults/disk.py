"""A disk under the data folder that can be made full."""

import errno
import resource
import shutil
import subprocess
from contextlib import contextmanager, suppress

import psutil

# Only what is used takes memory.
ROOMY = "size=4g"
MEGABYTE = 2**20


@contextmanager
def fillable_disk(trial):
    folder = trial.home.parent
    folder.mkdir()
    if not _mount("-t", "tmpfs", "-o", f"{ROOMY},mode=755", "tmpfs", folder):
        yield SizeLimit(trial)
        return
    try:
        yield Tmpfs(folder)
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


class Tmpfs:
    description = "a tmpfs with no space left (ENOSPC)"

    def __init__(self, folder):
        self.folder = folder
        self.ballast = folder / "ballast"

    def fill(self):
        """Shrunk to little more than it holds, and then written to the end. False if it did not get full."""
        size = shutil.disk_usage(self.folder).used + 4 * MEGABYTE
        if not _mount("-o", f"remount,size={size}", self.folder):
            return False
        try:
            with self.ballast.open("wb", buffering=0) as ballast:
                while True:
                    ballast.write(bytes(MEGABYTE))
        except OSError as error:
            return error.errno == errno.ENOSPC

    def free(self):
        assert _mount("-o", f"remount,{ROOMY}", self.folder)
        self.ballast.unlink(missing_ok=True)


class SizeLimit:
    """For a user who may not mount. Writes to files fail, though with another error than a full disk's."""

    description = "a file size limit of 0 (EFBIG) on this user's processes, as no tmpfs could be mounted"

    def __init__(self, trial):
        self.trial = trial

    def fill(self):
        return self._limit(0)

    def free(self):
        # Twice, for a child that was forked under the limit during the first round.
        for _ in range(2):
            self._limit(resource.getrlimit(resource.RLIMIT_FSIZE)[0])

    def _limit(self, size):
        _, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
        is_set = False
        for process in self.trial.processes():
            with suppress(psutil.NoSuchProcess, psutil.AccessDenied):
                process.rlimit(resource.RLIMIT_FSIZE, (size, hard))
                is_set = True
        return is_set


def _mount(*arguments):
    if not shutil.which("mount"):
        return False
    return subprocess.run(["mount", *arguments], capture_output=True).returncode == 0
