from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser
from django.db import connection

from hobit.commands import HobitCommand, whole_number
from hobit.local import server
from hobit.pdf import load_weasyprint
from operations.installation import ready_to_serve


class Command(HobitCommand):
    help = "Run the trial: the web server, its workers and beat"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "--port",
            type=whole_number(0, 65535),
            default=8000,
            metavar="N",
            help="default: 8000; 0 takes a free one",
        )

    def handle(self, *args: Any, port: int, **options: Any) -> None:
        load_weasyprint()
        with ready_to_serve(), server.claim(port) as listener:
            connection.close()
            ready = f"hobit is running at {server.address(listener)}/  (Ctrl-C stops it)"
            server.serve(listener, when_ready=lambda: self.say(ready), report=self.stderr.write)
        self.say(f"\nStopped. The data is kept in {settings.HOBIT_HOME}.")
