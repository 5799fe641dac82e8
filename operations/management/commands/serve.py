"""`hobit serve`: runs the web server, the workers and the scheduler, or just one of them."""

from datetime import datetime
from functools import partial
from ipaddress import IPv4Address, IPv6Address, ip_address
from socket import socket
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser
from django.db import connection

from hobit import clock
from hobit.config.logs import log_what_python_would_print
from hobit.documents.typesetting import load_weasyprint
from hobit.embedded import services
from hobit.errors import HobitError
from hobit.serving import server
from hobit.serving.children import PARTS
from hobit.startup.commands import HobitCommand, add_port_option, no_trial_error
from operations.editions.shipped import edition_notice
from operations.health import pulses
from operations.installation import ready_to_serve


class Command(HobitCommand):
    help = "Run the trial: the web server, its workers and the scheduler"

    def add_arguments(self, parser: CommandParser) -> None:
        add_port_option(parser)
        parser.add_argument(
            "--host",
            type=ip_address,
            default=ip_address(server.LOOPBACK),
            metavar="ADDRESS",
            help=f"the IP address to listen on, for a TLS proxy on another host (default: {server.LOOPBACK})",
        )
        parser.add_argument("--only", choices=PARTS, help="run one part, which logs to standard error")

    def handle(
        self, *args: Any, port: int, host: IPv4Address | IPv6Address, only: str | None, **options: Any
    ) -> None:
        if not host.is_loopback and not settings.HOBIT_URL.startswith("https://"):
            raise HobitError(
                f"Listening on {host} needs a TLS proxy in front. Set HOBIT_URL to its https:// address."
            )
        if not services.is_set_up(settings.HOBIT_HOME):
            raise no_trial_error()
        load_weasyprint()
        # The claim comes first, so that a new release never migrates under an old one that still runs.
        with server.claim(port, host=str(host), only=only) as listener, ready_to_serve():
            connection.close()
            if notice := edition_notice():
                self.say(notice)
            log_what_python_would_print()
            announce = partial(self._announce, listener, only, since=clock.now())
            server.serve(listener, only=only, when_ready=announce, report=self.stderr.write)
        self.say(f"\nStopped. The data is kept in {settings.HOBIT_HOME}.")

    def _announce(self, listener: socket | None, only: str | None, *, since: datetime) -> None:
        """Say that hobit is running, once the workers are heard, so that /health/ gives no false alarm."""
        if only is None:
            pulses.wait_for(["worker", pulses.WORK, "beat"], since)
        if listener:
            announcement = f"hobit is running at {server.address(listener)}/"
        else:
            announcement = f"hobit's {only} is running"
        self.say(f"{announcement}  (Ctrl-C stops it)")
