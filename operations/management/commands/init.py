"""`hobit init`: asks who the first administrator is, and sets up a real trial."""

import sys
from typing import Any

from django.conf import settings
from django.core.management.base import CommandParser

from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand
from hobit.startup.deployment_checks import require_safe_settings
from hobit.trial.study import current_study
from hobit.trial.times import show_instant
from operations.installation import set_up_real_trial

# The label and the default of each option that describes the administrator.
DETAILS = {
    "username": ("username", "admin"),
    "name": ("full name", "Administrator"),
    "email": ("email address", "admin@localhost"),
}


class Command(HobitCommand):
    help = "Set up an empty real trial and its first administrator"

    def add_arguments(self, parser: CommandParser) -> None:
        for option, (label, default) in DETAILS.items():
            without_terminal = "required" if option == "email" else default
            parser.add_argument(
                f"--{option}",
                help=f"the administrator's {label} (asked for; without a terminal: {without_terminal})",
            )

    def handle(self, *args: Any, **options: Any) -> None:
        # First, because no flag can fix a setting.
        require_safe_settings()
        if not options["email"] and not _has_terminal():
            raise HobitError(
                "The input is not a terminal, so hobit cannot ask for the administrator's email address. "
                "Give it with `hobit init --email ADDRESS`. Nothing was created."
            )
        link = set_up_real_trial(lambda: _administrator(options))
        self.say(
            f"{current_study().trial.name} is set up in {settings.HOBIT_HOME}, with no sites and no "
            "subjects.\n"
            f"Run `hobit serve`, then open this link to choose the password of {link.user.username}:\n\n"
            f"  {settings.HOBIT_URL}{link.path}\n\n"
            f"It works once, until {show_instant(link.expires_at)}. "
            f"`hobit reset_sign_in {link.user.username}` makes another.\n"
            f"The link's address is HOBIT_URL. The administrator's email goes to {link.email}; "
            "they can change that on their account's page."
        )


def _has_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


def _administrator(options: dict[str, Any]) -> dict[str, str]:
    return {option: options[option] or _ask(option) for option in DETAILS}


def _ask(option: str) -> str:
    label, default = DETAILS[option]
    if not _has_terminal():
        return default
    try:
        answer = input(f"The administrator's {label} [{default}]: ")
    except EOFError:
        raise HobitError(
            f"The input ended before the administrator's {label}, so no trial was set up. "
            f"Run `hobit init` again, and answer or give --{option}."
        ) from None
    return answer.strip() or default
