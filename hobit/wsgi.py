import os

from django.core.wsgi import get_wsgi_application
from django.db import connection

from hobit.audit.guards import require_guards
from hobit.logs import log_what_python_would_print

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "hobit.settings")

application = get_wsgi_application()
require_guards()
connection.close()
log_what_python_would_print()
