"""The WSGI application, for any web server. Loading it fails if the trial cannot be served safely."""

import gc
import os

from django.core.wsgi import get_wsgi_application
from django.db import connection
from django.urls import get_resolver

from hobit.config import environment
from hobit.config.logs import log_what_python_would_print
from hobit.database.limits import use_web_limits


def _refuse_to_serve_unsafely() -> None:
    """Check the audit triggers and the settings, even under a server that `hobit serve` did not start."""
    # These import models, which is possible only once Django is set up.
    from hobit.audit.guards import require_guards
    from hobit.startup.deployment_checks import require_safe_settings
    from hobit.trial.selectors import is_synthetic

    require_guards()
    if not is_synthetic():
        require_safe_settings()
    connection.close()


def _limit_memory() -> None:
    """Keep each web process small. docs/sponsor/figures.md has the figures."""
    from hobit.documents import pdf

    pdf.uses_subprocess = True
    # Imports every view before gunicorn forks, so that its workers share them.
    get_resolver().reverse_dict  # noqa: B018
    # What is loaded by now is never searched for garbage, which makes frequent searches cheap.
    gc.collect()
    gc.freeze()
    gc.set_threshold(10_000, 2, 2)


os.environ.setdefault("DJANGO_SETTINGS_MODULE", "hobit.settings")
os.environ[environment.SERVING] = "1"
application = get_wsgi_application()
_refuse_to_serve_unsafely()
use_web_limits()
_limit_memory()
log_what_python_would_print()
