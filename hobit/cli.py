"""The `hobit` program. `manage.py` is the same one."""

import atexit
import gc
import os
import signal
import sys
from contextlib import nullcontext
from types import FrameType

import django
from django.conf import settings
from django.core.management import execute_from_command_line, get_commands, load_command_class
from django.db import OperationalError

from hobit import __version__
from hobit.config import environment
from hobit.embedded import services
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand

DJANGO_COMMANDS_ON_THE_DATABASE = {"dbshell", "makemigrations", "migrate", "shell", "showmigrations"}
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
INTERRUPTED = 130


def main() -> None:
    os.environ["DJANGO_SETTINGS_MODULE"] = "hobit.settings"
    # A command is the owner of its database, also when a worker starts it on a scratch folder.
    os.environ.pop(environment.SERVING, None)
    # Spares Python a last search for garbage in memory that it is about to give back.
    atexit.register(gc.freeze)
    try:
        _run(sys.argv[1:])
    except HobitError as error:
        sys.exit(str(error))
    except OperationalError as error:
        sys.exit(f"The database cannot be used: {str(error).strip()}")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _run(arguments: list[str]) -> None:
    if arguments in (["--version"], ["version"]):
        print(__version__)
        return
    django.setup()
    if arguments in ([], ["help"], ["--help"], ["-h"]):
        print(_overview())
        return
    borrowed = arguments[0] in DJANGO_COMMANDS_ON_THE_DATABASE
    if not borrowed:
        for number in STOP_SIGNALS:
            signal.signal(number, _interrupt_once)
    with services.running(settings.HOBIT_HOME) if borrowed else nullcontext():
        execute_from_command_line(["hobit", *arguments])


def _interrupt_once(number: int, frame: FrameType | None) -> None:
    """A second Ctrl-C would cut the clean-up short and leave processes behind."""
    for each in STOP_SIGNALS:
        signal.signal(each, lambda *_: None)
    raise KeyboardInterrupt


def _overview() -> str:
    lines = ["Usage: hobit COMMAND [--help]", ""]
    for name, package in sorted(get_commands().items()):
        if not package.startswith("django") and isinstance(
            command := load_command_class(package, name), HobitCommand
        ):
            lines.append(f"  {name:<24}{command.help}")
    return "\n".join(lines)
