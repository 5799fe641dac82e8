"""The `hobit` program. `manage.py` is the same one."""

import atexit
import gc
import os
import signal
import sys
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
# The shell's exit status for a program stopped by Ctrl-C.
INTERRUPTED = 130


def main() -> None:
    """Run the command that was typed. An expected failure prints one message, with no traceback."""
    os.environ["DJANGO_SETTINGS_MODULE"] = "hobit.settings"
    # A command connects as the database's owner, even when a worker starts it on a scratch folder.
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
    command_line = ["hobit", *arguments]
    if arguments[0] in DJANGO_COMMANDS_ON_THE_DATABASE:
        # hobit's own commands start the embedded services themselves. Django's do not know of them.
        with services.running(settings.HOBIT_HOME):
            execute_from_command_line(command_line)
        return
    for stop_signal in STOP_SIGNALS:
        signal.signal(stop_signal, _interrupt_once)
    execute_from_command_line(command_line)


def _interrupt_once(number: int, frame: FrameType | None) -> None:
    """Raise KeyboardInterrupt and ignore later signals, which would cut the cleanup short."""
    for stop_signal in STOP_SIGNALS:
        signal.signal(stop_signal, lambda *_: None)
    raise KeyboardInterrupt


def _overview() -> str:
    """Return the list of hobit's own commands, without Django's."""
    lines = ["Usage: hobit COMMAND [--help]", ""]
    for name, package in sorted(get_commands().items()):
        if package.startswith("django"):
            continue
        command = load_command_class(package, name)
        if isinstance(command, HobitCommand):
            lines.append(f"  {name:<24}{command.help}")
    return "\n".join(lines)
