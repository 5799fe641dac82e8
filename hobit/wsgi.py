import os

from django.core.wsgi import get_wsgi_application
from django.db import connection

from hobit.logs import log_what_python_would_print


def _refuse_to_serve_unsafely() -> None:
    """Also under a server that `hobit serve` did not start. Models can be imported only now."""
    from hobit.audit.guards import require_guards
    from hobit.safety import require_safe_settings
    from hobit.trial.selectors import is_synthetic

    require_guards()
    if not is_synthetic():
        require_safe_settings()
    connection.close()


os.environ.setdefault("DJANGO_SETTINGS_MODULE", "hobit.settings")
application = get_wsgi_application()
_refuse_to_serve_unsafely()
log_what_python_would_print()
