"""`hobit serve`, with seconds of patience in place of minutes, and with the tasks beside this file."""

import os
import signal
import sys

import django
from django.core.management import call_command

from hobit.serving import server, watchdog

os.environ["DJANGO_SETTINGS_MODULE"] = "tests.operations.impatient.settings"
django.setup()
# A job in the background inherits an order to ignore it.
signal.signal(signal.SIGINT, signal.default_int_handler)
server.WATCH_SECONDS = 0.5
watchdog.STOPPED_SECONDS = 1
call_command("serve", *sys.argv[1:])
