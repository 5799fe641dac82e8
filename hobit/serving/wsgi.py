"""The application as `hobit serve` loads it: if the database is away, its checks at the start wait for it."""

from importlib import import_module

from hobit.database.limits import use_web_limits
from hobit.database.starting import once_database_answers

# Set before the application loads, so that a silent database cannot hold up its checks for hours.
use_web_limits()
application = once_database_answers(lambda: import_module("hobit.wsgi")).application
