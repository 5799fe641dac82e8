"""Each test process gets a data folder, and so a PostgreSQL and a Redis, of its own."""

import atexit
import os
import shutil
import tempfile

os.environ["HOBIT_HOME"] = tempfile.mkdtemp(prefix="hobit-test-")
atexit.register(shutil.rmtree, os.environ["HOBIT_HOME"], ignore_errors=True)
for variable in ("DATABASE_URL", "REDIS_URL", "SMTP_URL", "HOBIT_STUDY", "HOBIT_URL", "HOBIT_AUDIT_KEY"):
    os.environ.pop(variable, None)
for variable in ("HOBIT_BACKUPS", "HOBIT_BACKUP_KEY", "HOBIT_ARCHIVE", "DATABASE_OWNER_URL"):
    os.environ.pop(variable, None)
# Playwright keeps an event loop running in the main thread.
os.environ["DJANGO_ALLOW_ASYNC_UNSAFE"] = "1"

from hobit.settings import *  # noqa: E402, F403

# Most tests are one transaction, and a draw's deadline is checked only when that ends.
HOBIT_RANDOMIZE_SECONDS = 900
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
