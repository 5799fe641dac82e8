"""`hobit demo`: builds the synthetic trial, and serves it."""

from contextlib import nullcontext
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser
from django.db import connection, transaction

from demo.board import release_first_reports
from demo.build import SUBJECTS, build_demo, can_invent_subjects, open_sites
from demo.regulatory import file_documents
from demo.staff import SECOND_SAFETY_MONITOR, username_of
from hobit import clock
from hobit.accounts.roles import Role
from hobit.audit.sealing import seal_outstanding
from hobit.database.locks import session_lock
from hobit.documents.typesetting import load_weasyprint
from hobit.embedded import services
from hobit.errors import HobitError
from hobit.serving import server
from hobit.startup.commands import HobitCommand, add_port_option, whole_number
from hobit.trial.actions import random_code
from hobit.trial.models import Subject, Trial
from hobit.trial.study import current_study
from operations.editions.settling import copy_for_new_trial, resolve_study_folder
from operations.editions.shipped import edition_notice
from operations.installation import bring_up_to_date, stored_trial_kind

# HOBIT's own size.
MOST_SUBJECTS = 200


class Command(HobitCommand):
    help = "Build the synthetic trial once, then serve it with the workers and the scheduler"

    def add_arguments(self, parser: CommandParser) -> None:
        add_port_option(parser)
        parser.add_argument("--no-serve", action="store_true", help="build the trial and stop")
        parser.add_argument(
            "--subjects",
            type=whole_number(1, MOST_SUBJECTS),
            default=SUBJECTS,
            metavar="N",
            help=f"how many subjects to invent at the first start (default: {SUBJECTS})",
        )

    def handle(self, *args: Any, port: int, no_serve: bool, subjects: int, **options: Any) -> None:
        # Fail now if PDFs cannot be made, and not after the long build.
        load_weasyprint()
        claiming_port = nullcontext() if no_serve else server.claim(port)
        with claiming_port as listener, services.running(settings.HOBIT_HOME):
            password = self._prepare(subjects)
            enrolled = Subject.objects.exclude(enrolled_at=None).count()
            connection.close()
            self.say(f"The synthetic trial in {settings.HOBIT_HOME} has {enrolled} subjects.")
            if notice := edition_notice():
                self.say(notice)
            if listener is None:
                self.say(_logins(password))
                return
            ready = f"{_logins(password)}\nhobit is running at {server.address(listener)}/  (Ctrl-C stops it)"
            server.serve(listener, when_ready=lambda: self.say(ready), report=self.stderr.write)
        self.say("\nStopped. The data is kept.")

    def _prepare(self, subjects: int) -> str:
        """Build the demo if it does not exist yet, and return the password of its logins."""
        if stored_trial_kind() == "real":
            raise HobitError(
                "This database holds a real trial. Set HOBIT_HOME to another folder for the demo."
            )
        password_file = settings.HOBIT_HOME / "demo-password"
        with session_lock("installing"):
            resolve_study_folder()
            bring_up_to_date(settings.HOBIT_STUDY)
            if not Trial.objects.exists():
                new_password = "-".join(random_code(4) for _ in range(3)).lower()
                password_file.touch(mode=0o600)
                password_file.write_text(new_password)
                with copy_for_new_trial():
                    self._build(new_password, subjects)
        if can_invent_subjects():
            release_first_reports(self.progress)
        seal_outstanding()
        if not password_file.exists():
            return f"(unknown: {password_file} is gone)"
        return password_file.read_text()

    def _build(self, password: str, subjects: int) -> None:
        if can_invent_subjects():
            self.say("Building the synthetic trial. This happens once.")
            build_demo(password=password, subjects=subjects, progress=self.progress)
        else:
            self.say(
                f"Setting up {current_study().trial.name} with numbered sites and a login for each role. "
                "It starts with no subjects: synthetic ones exist only for HOBIT as shipped."
            )
            with transaction.atomic():
                staff = open_sites(password)
                file_documents(staff, clock.now())


def _logins(password: str) -> str:
    """Return the table of logins to print."""
    rows = [("Role", "Username", "Password")]
    for role in Role:
        rows.append((role.label, username_of(role), password))
        if role is Role.SAFETY_MONITOR:
            rows.append(("Second safety monitor", SECOND_SAFETY_MONITOR, password))
    table = "".join(f"  {role:<27}{username:<25}{secret}\n" for role, username, secret in rows)
    # The last space makes Django add a line end of its own, which leaves a blank line below.
    return f"\n{table} "
