"""What every `hobit` command shares."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from django.conf import settings
from django.core.management.base import BaseCommand, CommandParser, DjangoHelpFormatter
from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from hobit.audit.guards import require_guards
from hobit.embedded import services
from hobit.errors import HobitError

# The options that Django gives every command. They work, but are left out of the help.
DJANGO_OPTIONS = {
    "version",
    "verbosity",
    "settings",
    "pythonpath",
    "traceback",
    "no_color",
    "force_color",
}

_opening_steps: list[Callable[[], None]] = []


class HobitCommand(BaseCommand):
    """The base of hobit's commands. To fail, raise HobitError: its message is printed, with exit status 1."""

    requires_system_checks = []

    def create_parser(self, prog_name: str, subcommand: str, **kwargs: Any) -> CommandParser:
        parser = super().create_parser("hobit", subcommand, formatter_class=DjangoHelpFormatter, **kwargs)
        for option in parser._actions:
            if option.dest in DJANGO_OPTIONS:
                option.help = argparse.SUPPRESS
        return parser

    def say(self, text: str) -> None:
        """Print a line at once, even into a pipe or a log."""
        self.stdout.write(text)
        self.stdout.flush()

    def progress(self, text: str) -> None:
        """Rewrite one status line, on a terminal only. Empty text clears it."""
        if self.stderr.isatty():
            self.stderr.write(f"\r\x1b[K{text}", style_func=str, ending="")
            self.stderr.flush()


def add_opening_step(step: Callable[[], None]) -> None:
    """Register a function to run before a command reads the study of an existing trial."""
    _opening_steps.append(step)


@contextmanager
def existing_database(*, reads_study: bool = True) -> Iterator[MigrationExecutor]:
    """Start the services of an existing trial, of any release, and yield its migration executor."""
    if not services.is_set_up(settings.HOBIT_HOME):
        raise no_trial_error()
    with services.running(settings.HOBIT_HOME):
        migrations = MigrationExecutor(connection)
        if not migrations.loader.applied_migrations:
            raise no_trial_error()
        if reads_study:
            for step in _opening_steps:
                step()
        yield migrations


@contextmanager
def open_trial(*, guarded: bool = True, reads_study: bool = True) -> Iterator[None]:
    """Open an existing trial whose database is up to date. `guarded` also checks its audit triggers."""
    with existing_database(reads_study=reads_study) as migrations:
        if has_unapplied_migrations(migrations):
            raise HobitError("The database is from an earlier release. Run `hobit migrate` first.")
        if guarded:
            require_guards()
        yield


def has_unapplied_migrations(migrations: MigrationExecutor) -> bool:
    latest_migrations = migrations.loader.graph.leaf_nodes()
    return bool(migrations.migration_plan(latest_migrations))


def no_trial_error() -> HobitError:
    """Return the error for a data folder that holds no trial."""
    return HobitError(
        f"There is no trial in {settings.HOBIT_HOME}. "
        "Set HOBIT_HOME to its folder, or run `hobit init` or `hobit demo`."
    )


def add_port_option(parser: CommandParser) -> None:
    parser.add_argument(
        "--port",
        type=whole_number(0, 65535),
        default=8000,
        metavar="N",
        help="the port to listen on (default: 8000; 0 takes a free one)",
    )


def whole_number(lowest: int, highest: int) -> Callable[[str], int]:
    """Return an argparse type for a whole number, whose error states the allowed range."""

    def parse(text: str) -> int:
        try:
            number = int(text)
        except ValueError:
            number = None
        if number is None or not lowest <= number <= highest:
            raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from {lowest} to {highest}")
        return number

    return parse
